import type { Arbiter } from '../arbiter/arbiter.js';
import type { ValueCodec } from '../codec/value-codec.js';
import * as record from '../log/record.js';
import { type Address, NO_ADDRESS, offsetOf } from '../log/segment.js';
import { keyOf, valueOf } from '../store/contents.js';
import { hashesOf } from '../store/hashes.js';
import type { Notifier } from '../store/notifier.js';
import type { Reaper } from '../store/reaper.js';
import type { Store } from '../store/store.js';
import { closedError } from '../support/errors.js';
import { probe } from '../table/probe.js';
import type { Tenant } from '../tenants/tenant.js';
import type { Tagger } from './tagger.js';

/** Every operation that reads entries. One that comes across garbage removes it. */
export class Reader {
  constructor(
    private readonly store: Store,
    private readonly codec: ValueCodec,
    private readonly tagger: Tagger,
    private readonly reaper: Reaper,
    private readonly arbiter: Arbiter,
    private readonly notifier: Notifier,
  ) {}

  get(id: string, key: string): unknown {
    const entry = this.read(id, key, 0);
    return entry === NO_ADDRESS ? undefined : this.valueAt(entry);
  }

  /** Like `locate`, but it counts as a hit and an access, or as a miss. */
  read(id: string, key: string, staleMs: number): Address {
    const { store } = this;
    const tenant = store.tenants.find(id);
    if (tenant !== undefined) {
      const entry = store.find(tenant, key);
      if (entry === NO_ADDRESS) {
        this.arbiter.missed(tenant, probe.hash);
      } else if (this.isServable(tenant, entry, staleMs, true)) {
        tenant.hits++;
        store.tenants.totals.hits++;
        this.access(tenant, probe.hash, entry);
        return entry;
      }
      tenant.misses++;
    }
    store.tenants.totals.misses++;
    this.notifier.flush();
    return NO_ADDRESS;
  }

  /** Takes note of a read that another thread made. `slideAt` is when, if it extends a lifetime. */
  replay(tenant: Tenant, hash: number, isHit: boolean, slideAt: number | undefined): void {
    const { store } = this;
    if (!isHit) return this.arbiter.missed(tenant, hash);
    const entry = store.oneWithHash(tenant, hash);
    if (entry === NO_ADDRESS) return;
    if (slideAt !== undefined) store.slide(entry, slideAt);
    this.access(tenant, hash, entry);
  }

  valueAt(entry: Address): unknown {
    return valueOf(this.store, this.codec, entry);
  }

  peek(id: string, key: string, staleMs = 0): unknown {
    const entry = this.locate(id, key, staleMs);
    return entry === NO_ADDRESS ? undefined : this.valueAt(entry);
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
    const entry = this.locate(id, key, Infinity);
    return entry === NO_ADDRESS ? [] : this.tagger.namesOn(entry);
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
    if (entry === NO_ADDRESS || this.isServable(tenant!, entry, staleMs, false)) return entry;
    this.notifier.flush();
    return NO_ADDRESS;
  }

  remainingMs(entry: Address): number {
    const { log, clock } = this.store;
    return record.expiresAtOf(log.viewOf(entry), offsetOf(entry)) - clock.now();
  }

  private isServable(tenant: Tenant, entry: Address, staleMs: number, slides: boolean): boolean {
    const isPerishable = this.store.flagsOf(entry) & record.PERISHABLE;
    return !isPerishable || this.isUnspoilt(tenant, entry, staleMs, slides);
  }

  private isUnspoilt(tenant: Tenant, entry: Address, staleMs: number, slides: boolean): boolean {
    const { store } = this;
    const view = store.log.viewOf(entry);
    const expiresAt = record.expiresAtOf(view, offsetOf(entry));
    // A large entry has the field for a lifetime even if it has none.
    if (expiresAt === Infinity && !(store.flagsOf(entry) & record.TAGGED)) return true;
    const now = expiresAt === Infinity ? 0 : store.clock.now();
    if (this.reaper.removeIfGarbage(tenant, entry, now)) return false;
    if (slides && record.slideMsOf(view, offsetOf(entry)) > 0) store.slide(entry, now);
    return now < expiresAt + staleMs;
  }

  private access(tenant: Tenant, hash: number, entry: Address): void {
    const { store } = this;
    store.access(tenant, store.log.viewOf(entry), offsetOf(entry), 1);
    store.watcher?.hit(tenant, hash, entry);
  }
}
