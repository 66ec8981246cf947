import type { Arbiter } from '../arbiter/arbiter.js';
import type { ValueCodec } from '../codec/value-codec.js';
import * as record from '../log/record.js';
import { type Address, NO_ADDRESS, offsetOf } from '../log/segment.js';
import { keyOf, valueOf } from '../store/contents.js';
import { hashesOf } from '../store/hashes.js';
import type { Notifier } from '../store/notifier.js';
import type { Reaper } from '../store/reaper.js';
import type { Store } from '../store/store.js';
import type { Tags } from '../store/tags.js';
import { closedError } from '../support/errors.js';
import { probe } from '../table/probe.js';
import type { Tenant } from '../tenants/tenant.js';

/** Every operation that reads entries. One that comes across garbage removes it. */
export class Reader {
  constructor(
    private readonly store: Store,
    private readonly codec: ValueCodec,
    private readonly tags: Tags,
    private readonly reaper: Reaper,
    private readonly arbiter: Arbiter,
    private readonly notifier: Notifier,
  ) {}

  get(id: string, key: string): unknown {
    const { store } = this;
    const tenant = store.tenants.find(id);
    if (tenant !== undefined) {
      const entry = store.find(tenant, key);
      if (entry === NO_ADDRESS) this.arbiter.missed(tenant, probe.hash);
      else if (this.isServable(tenant, entry, 0)) return this.hit(tenant, entry);
      tenant.misses++;
    }
    store.tenants.totals.misses++;
    this.notifier.flush();
    return undefined;
  }

  /** A hit on an entry that has expired, but by less than `staleMs`. Anything else counts as nothing. */
  getStale(id: string, key: string, staleMs: number): { value: unknown } | undefined {
    const entry = this.locate(id, key, staleMs);
    if (entry === NO_ADDRESS || this.remainingMs(entry) > 0) return undefined;
    return { value: this.hit(this.store.ownerOf(entry), entry) };
  }

  peek(id: string, key: string, staleMs = 0): unknown {
    const entry = this.locate(id, key, staleMs);
    return entry === NO_ADDRESS ? undefined : valueOf(this.store, this.codec, entry);
  }

  has(id: string, key: string): boolean {
    return this.locate(id, key, 0) !== NO_ADDRESS;
  }

  remainingTtl(id: string, key: string): number | undefined {
    const entry = this.locate(id, key, 0);
    const remainingMs = entry === NO_ADDRESS ? 0 : this.remainingMs(entry);
    return remainingMs > 0 ? remainingMs : undefined;
  }

  /** The names of the tags of an entry, fresh or stale. */
  tagNames(id: string, key: string): string[] {
    const { store } = this;
    const entry = this.locate(id, key, Infinity);
    if (entry === NO_ADDRESS || !(store.flagsOf(entry) & record.TAGGED)) return [];
    return this.tags.of(store.ownerOf(entry), entry).map((tag) => keyOf(store, tag!));
  }

  /** Yields what `read` makes of each key, unless that is `undefined` because the entry has gone. */
  *scan<T>(id: string, prefix: string, read: (key: string) => T | undefined): Generator<T, void> {
    const { store } = this;
    const tenant = store.tenants.find(id);
    if (store.isClosed) throw closedError();
    if (tenant === undefined) return;
    for (const hash of hashesOf(store, tenant)) {
      for (const key of store.withHash(tenant, hash).map((entry) => keyOf(store, entry))) {
        const item = key.startsWith(prefix) ? read(key) : undefined;
        if (item !== undefined) yield item;
        if (store.isClosed) throw closedError();
      }
    }
  }

  /** Finds an entry that is fresh, or expired by less than `staleMs`. */
  locate(id: string, key: string, staleMs: number): Address {
    const tenant = this.store.tenants.find(id);
    const entry = tenant === undefined ? NO_ADDRESS : this.store.find(tenant, key);
    if (entry === NO_ADDRESS || this.isServable(tenant!, entry, staleMs)) return entry;
    this.notifier.flush();
    return NO_ADDRESS;
  }

  private isServable(tenant: Tenant, entry: Address, staleMs: number): boolean {
    return (
      !(this.store.flagsOf(entry) & record.PERISHABLE) || this.isUnspoilt(tenant, entry, staleMs)
    );
  }

  private isUnspoilt(tenant: Tenant, entry: Address, staleMs: number): boolean {
    const expiresAt = record.expiresAtOf(this.store.log.viewOf(entry), offsetOf(entry));
    const now = expiresAt === Infinity ? 0 : this.store.clock.now();
    return !this.reaper.removeIfGarbage(tenant, entry, now) && now < expiresAt + staleMs;
  }

  private hit(tenant: Tenant, entry: Address): unknown {
    const { store } = this;
    tenant.hits++;
    store.tenants.totals.hits++;
    store.access(tenant, store.log.viewOf(entry), offsetOf(entry), 1);
    return valueOf(store, this.codec, entry);
  }

  private remainingMs(entry: Address): number {
    const { log, clock } = this.store;
    return record.expiresAtOf(log.viewOf(entry), offsetOf(entry)) - clock.now();
  }
}
