/**
 * Remembers what has happened to the cache since a restore began, so that the snapshot undoes none
 * of it. The cache alone cannot tell: an absent key may have been deleted, or have held a newer value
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
import type { HashKey } from '../engine/index/hash.js';
import { freeBuffer } from '../support/free-buffer.js';
import type { Engine } from '../engine/engine.js';
import type { Text } from './records.js';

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
    for (const filter of [this.keys, this.tags, this.clearedTenants]) filter.clear();
  }

  /** With no tenant, whether all have been cleared. */
  hasCleared(tenant: string | undefined): boolean {
    return this.isAllCleared || (tenant !== undefined && this.clearedTenants.mayHave(tenant, ''));
  }

  /** Whether the key, or one of the tags, may have changed since the restore began. */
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

  tenantCleared(tenant: string | undefined, isFirstContact: boolean): void {
    if (isFirstContact) return;
    if (tenant === undefined) this.isAllCleared = true;
    else if (this.concerns(tenant)) this.clearedTenants.add(tenant, '');
  }

  private readonly entryLost = (tenant: Tenant, entry: Address, why: RemoveReason): void => {
    if (tenant.retired || !this.mayBeNewer(entry, why)) return;
    this.keyChanged(tenant.id, keyOf(this.engine.store, entry));
  };

  /** Whether the entry may have been present, and newer than the snapshot's, since the restore began. */
  private mayBeNewer(entry: Address, why: RemoveReason): boolean {
    const view = this.engine.store.log.viewOf(entry);
    const at = offsetOf(entry);
    if (why === 'expired') return record.discardAtOf(view, at) > this.startedAt;
    // An entry last accessed at tick 0 or before came from a snapshot, so its eviction is no change.
    if (why === 'evicted') return record.lastAccessOf(view, at) > 0;
    return why === 'deleted' && this.hasInvalidated;
  }

  private concerns(tenant: string): boolean {
    const { onlyTenant } = this;
    return onlyTenant === undefined ? tenant.length <= MAX_ID_LENGTH : tenant === onlyTenant;
  }
}

const BITS_PER_ITEM = 4;

/**
 * A set of pairs of strings, in fixed memory. It never forgets a pair, but the more it holds, the more
 * often it claims one that it was not given.
 */
class BloomFilter {
  private words: Int32Array | undefined = undefined;
  /** Double hashing: the last pair's first bit, and the distance to each next one. */
  private first = 0;
  private stride = 0;

  /** `sizeBytes` is a power of two. It is allocated when the first pair is added. */
  constructor(
    private readonly sizeBytes: number,
    private readonly key: HashKey,
  ) {}

  get isEmpty(): boolean {
    return this.words === undefined;
  }

  add(tenant: string, name: string): void {
    const words = (this.words ??= new Int32Array(this.sizeBytes / 4));
    this.hashPair(tenant, name);
    for (let i = 0, bit = this.first; i < BITS_PER_ITEM; i++, bit += this.stride) {
      words[(bit >>> 5) & (words.length - 1)] |= 1 << bit;
    }
  }

  clear(): void {
    if (this.words !== undefined) freeBuffer(this.words.buffer);
    this.words = undefined;
  }

  mayHave(tenant: string, name: string): boolean {
    const { words } = this;
    if (words === undefined) return false;
    this.hashPair(tenant, name);
    for (let i = 0, bit = this.first; i < BITS_PER_ITEM; i++, bit += this.stride) {
      if ((words[(bit >>> 5) & (words.length - 1)] & (1 << bit)) === 0) return false;
    }
    return true;
  }

  /** Makes 64 bits. A million keys would collide in the 32 of the index's hash. */
  private hashPair(tenant: string, name: string): void {
    this.first = hashText(hashText(this.key.low, tenant, 0x9e3779b1), name, 0x9e3779b1);
    this.stride = hashText(hashText(this.key.high, tenant, 0x85ebca6b), name, 0x85ebca6b) | 1;
  }
}

function hashText(seed: number, text: string, multiplier: number): number {
  let hash = seed;
  for (let i = 0; i < text.length; i++) hash = stir(hash ^ text.charCodeAt(i), multiplier);
  return stir(stir(~hash + text.length, multiplier), multiplier);
}

function stir(word: number, multiplier: number): number {
  const product = Math.imul(word, multiplier);
  return product ^ (product >>> 15);
}
