/**
 * Remembers what has happened to the cache since a restore began, so that the snapshot undoes none
 * of it. That a key is absent says too little: it may have been deleted, or have held a newer value
 * that was then evicted.
 *
 * There is no bound on traffic, so changes go into Bloom filters. A filter errs only towards skipping
 * an entry, which is a miss and never a wrong value.
 */
import * as record from '../engine/log/record.js';
import { type Address, offsetOf } from '../engine/log/segment.js';
import type { WriteListener } from '../engine/operations/write-listeners.js';
import type { RemoveReason } from '../options/types.js';
import { keyOf } from '../engine/store/contents.js';
import { MiB } from '../support/numbers.js';
import { MAX_KEY_BYTES } from '../engine/index/key.js';
import type { Tenant } from '../engine/tenants/tenant.js';
import { MAX_ID_LENGTH } from '../engine/tenants/tenants.js';
import { BloomFilter } from './bloom-filter.js';
import type { Engine } from '../engine/engine.js';
import type { Text } from './record-reader.js';

export class NewerWrites implements WriteListener {
  private readonly keys: BloomFilter;
  private readonly tags: BloomFilter;
  private readonly clearedTenants: BloomFilter;
  private readonly startedAt: number;
  private isAllCleared = false;
  private hasInvalidated = false;

  /** Listens until it is stopped. */
  constructor(
    private readonly engine: Engine,
    private readonly onlyTenant: string | undefined,
  ) {
    const { hashKey, clock } = engine.store;
    this.startedAt = clock.now();
    this.keys = new BloomFilter(4 * MiB, hashKey);
    this.tags = new BloomFilter(MiB, hashKey);
    this.clearedTenants = new BloomFilter(MiB / 4, hashKey);
    engine.writeListeners.add(this);
    engine.remover.lossListeners.add(this.entryLost);
  }

  stop(): void {
    this.engine.writeListeners.remove(this);
    this.engine.remover.lossListeners.delete(this.entryLost);
  }

  /** With no tenant, whether all have been cleared. */
  hasCleared(tenant: string | undefined): boolean {
    return this.isAllCleared || (tenant !== undefined && this.clearedTenants.mayHave(tenant, ''));
  }

  overrule(tenant: string, key: Text, tagNames: readonly string[] | undefined): boolean {
    if (!this.keys.isEmpty && this.keys.mayHave(tenant, key.toString())) return true;
    return tagNames !== undefined && tagNames.some((name) => this.tags.mayHave(tenant, name));
  }

  keyChanged(tenant: string, key: string): void {
    if (this.concerns(tenant) && key.length <= MAX_KEY_BYTES) this.keys.add(tenant, key);
  }

  tagInvalidated(tenant: string, tagName: string): void {
    if (!this.concerns(tenant)) return;
    this.tags.add(tenant, tagName);
    this.hasInvalidated = true;
  }

  tenantCleared(tenant: string | undefined): void {
    if (tenant === undefined) this.isAllCleared = true;
    else if (this.concerns(tenant)) this.clearedTenants.add(tenant, '');
  }

  private readonly entryLost = (tenant: Tenant, entry: Address, why: RemoveReason): void => {
    if (tenant.retired || !this.isNews(entry, why)) return;
    this.keyChanged(tenant.id, keyOf(this.engine.store, entry));
  };

  /** Whether the entry may have been present, and newer than the snapshot's, since the restore began. */
  private isNews(entry: Address, why: RemoveReason): boolean {
    const view = this.engine.store.log.viewOf(entry);
    const at = offsetOf(entry);
    if (why === 'expired') return record.discardAtOf(view, at) > this.startedAt;
    // Only a snapshot gives a tick of 0 or less, and a small cache may evict millions of its entries.
    if (why === 'evicted') return record.lastAccessOf(view, at) > 0;
    return why === 'deleted' && this.hasInvalidated;
  }

  private concerns(tenant: string): boolean {
    const { onlyTenant } = this;
    return onlyTenant === undefined ? tenant.length <= MAX_ID_LENGTH : tenant === onlyTenant;
  }
}
