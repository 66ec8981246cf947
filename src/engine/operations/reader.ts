/** Every operation that reads entries. All but `info` remove the garbage that they come across. */
import type { EntryInfo } from '../../options/types.js';
import { closedError } from '../../support/errors.js';
import type { ValueCodec } from '../../values/codec/value-codec.js';
import { FrozenValues } from '../../values/frozen/frozen-values.js';
import type { Arbiter } from '../arbiter/arbiter.js';
import { Key } from '../index/key.js';
import * as record from '../log/record.js';
import { type Address, NO_ADDRESS, offsetOf } from '../log/segment.js';
import { keyOf, plainValueBytesOf, valueOf } from '../store/contents.js';
import { hashesOf } from '../store/hashes.js';
import type { Remover } from '../store/remover.js';
import type { Store } from '../store/store.js';
import { tagNamesOf } from '../store/tags.js';
import type { Tenant } from '../tenants/tenant.js';

const DEFAULT_FROZEN_SHARE = 1 / 16;

/** Makes the value of an entry. It may run the user's code, which may throw, or change the cache. */
export interface Decoder {
  valueAt(entry: Address, key: string): unknown;
}

/** What `read` returns in place of a value that has expired. */
export class Stale {
  constructor(readonly value: unknown) {}
}

/** What a read may do with an entry that it has found. */
enum Verdict {
  Fresh,
  Stale,
  Unusable,
}

export class Reader implements Decoder {
  private readonly key: Key;

  constructor(
    private readonly store: Store,
    private readonly codec: ValueCodec,
    private readonly remover: Remover,
    private readonly arbiter: Arbiter,
  ) {
    this.key = new Key(store.hashKey);
  }

  /**
   * A read that counts as a hit or a miss. A value that expired less than `staleMs` ago comes as a `Stale`.
   * The value is decoded before the hit counts, so a read that throws renews no rank or sliding lifetime.
   */
  read(id: string, key: string, staleMs: number, decoder: Decoder): unknown {
    const { store } = this;
    const tenant = store.tenants.find(id);
    if (tenant === undefined) return this.countMiss(tenant);
    const { hash } = this.key.load(tenant, key);
    const entry = store.findKey(this.key);
    if (entry === NO_ADDRESS) {
      this.arbiter.missed(tenant, hash, staleMs);
      return this.countMiss(tenant);
    }
    const verdict = this.judge(tenant, entry, staleMs);
    if (verdict === Verdict.Unusable) return this.countMiss(tenant);

    const { relocations } = store;
    const value = decoder.valueAt(entry, key);
    if (value === undefined) return this.countMiss(tenant);
    tenant.hits++;
    store.tenants.totals.hits++;
    if (store.relocations === relocations) this.access(tenant, hash, entry, undefined, staleMs);
    else this.accessMoved(id, key, staleMs);
    return verdict === Verdict.Fresh ? value : new Stale(value);
  }

  /** Takes note of a read that another thread made. `slideAt` is when, if it extends a lifetime. */
  replay(tenant: Tenant, hash: number, isHit: boolean, slideAt: number | undefined): void {
    if (!isHit) return this.arbiter.missed(tenant, hash, 0);
    const entry = this.store.oneWithHash(tenant, hash);
    if (entry !== NO_ADDRESS) this.access(tenant, hash, entry, slideAt ?? -Infinity, 0);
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
    return entry === NO_ADDRESS ? undefined : this.remainingMs(entry);
  }

  info(id: string, key: string): EntryInfo | undefined {
    const { store } = this;
    const tenant = store.tenants.find(id);
    if (tenant === undefined || store.isCutOff) return undefined;
    const entry = store.find(tenant, key);
    if (entry === NO_ADDRESS || this.remover.garbageReason(tenant, entry, store.clock.now()))
      return undefined;
    const [view, at] = [store.log.viewOf(entry), offsetOf(entry)];
    const remainingTtl = this.remainingMs(entry);
    return {
      bytes: record.footprintOf(view, at) + tenant.entryChargeBytes,
      remainingTtl,
      isStale: remainingTtl <= 0,
      tags: [...tagNamesOf(store, entry)],
      accesses: record.accessesOf(view, at),
    };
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

  /** Finds an entry that is fresh, or that expired less than `staleMs` ago. */
  locate(id: string, key: string, staleMs: number): Address {
    const tenant = this.store.tenants.find(id);
    if (tenant === undefined) return NO_ADDRESS;
    const entry = this.store.findKey(this.key.load(tenant, key));
    if (entry === NO_ADDRESS) return entry;
    return this.judge(tenant, entry, staleMs) === Verdict.Unusable ? NO_ADDRESS : entry;
  }

  private judge(tenant: Tenant, entry: Address, staleMs: number): Verdict {
    const { store } = this;
    if (store.isCutOff) return Verdict.Unusable;
    const isPerishable = store.flagsOf(entry) & record.PERISHABLE;
    return isPerishable ? this.judgePerishable(tenant, entry, staleMs) : Verdict.Fresh;
  }

  private judgePerishable(tenant: Tenant, entry: Address, staleMs: number): Verdict {
    const { log, clock } = this.store;
    const expiresAt = record.expiresAtOf(log.viewOf(entry), offsetOf(entry));
    const now = expiresAt === Infinity ? 0 : clock.now();
    if (now < expiresAt && tenant.invalidBytes === 0) return Verdict.Fresh;
    if (this.remover.removeIfGarbage(tenant, entry, now)) return Verdict.Unusable;
    if (now < expiresAt) return Verdict.Fresh;
    return now < expiresAt + staleMs ? Verdict.Stale : Verdict.Unusable;
  }

  private remainingMs(entry: Address): number {
    const { log, clock } = this.store;
    return record.expiresAtOf(log.viewOf(entry), offsetOf(entry)) - clock.now();
  }

  /** `hitAt` is the time of the hit, if that is not now. */
  private access(
    tenant: Tenant,
    hash: number,
    entry: Address,
    hitAt: number | undefined,
    staleMs: number,
  ): void {
    const { store } = this;
    const view = store.log.viewOf(entry);
    const at = offsetOf(entry);
    if (record.slideMsOf(view, at) > 0) store.slide(entry, hitAt ?? store.clock.poll());
    store.access(tenant, view, at, 1);
    store.observer?.hit(tenant, hash, entry, staleMs);
  }

  /** The user's decoder has changed the cache, so the entry may be elsewhere, or gone. */
  private accessMoved(id: string, key: string, staleMs: number): void {
    const { store } = this;
    const entry = this.locate(id, key, staleMs);
    if (entry === NO_ADDRESS) return;
    this.access(store.ownerOf(entry), store.hashOf(entry), entry, undefined, staleMs);
  }

  private countMiss(tenant: Tenant | undefined): undefined {
    if (tenant !== undefined) tenant.misses++;
    this.store.tenants.totals.misses++;
    return undefined;
  }
}

/**
 * Decodes for `getFrozen`, and keeps each value by the address of its entry. A read finds its entry as `get`
 * does, so it cannot reach the value of one that has gone. The store drops a value with its record.
 */
export class FrozenReader implements Decoder {
  constructor(
    private readonly store: Store,
    private readonly codec: ValueCodec,
    private readonly fixedBoundBytes: number | undefined,
  ) {}

  valueAt(entry: Address, key: string): unknown {
    const kept = this.store.frozen?.find(entry);
    return kept === undefined ? this.decode(entry, key) : kept.value;
  }

  /** Freezes a value that is in no entry. */
  freeze(value: unknown): unknown {
    return this.values.freeze(value);
  }

  afterResize(): void {
    this.store.frozen?.resize(this.boundBytes);
  }

  get boundBytes(): number {
    return this.fixedBoundBytes ?? this.store.log.budget.capacityBytes * DEFAULT_FROZEN_SHARE;
  }

  private get values(): FrozenValues {
    return (this.store.frozen ??= new FrozenValues(this.boundBytes, this.codec.isCustom));
  }

  private decode(address: Address, key: string): unknown {
    const { store } = this;
    const tenant = store.ownerOf(address);
    const [view, at] = [store.log.viewOf(address), offsetOf(address)];
    const lastAccess = record.lastAccessOf(view, at);
    const storedBytes = plainValueBytesOf(store, address);
    const value = valueOf(store, this.codec, address);
    // A user's decoder may have written to the cache.
    const isUnchanged =
      !store.isClosed &&
      store.find(tenant, key) === address &&
      record.lastAccessOf(store.log.viewOf(address), at) === lastAccess;
    if (!isUnchanged) return this.freeze(value);
    const origin = { tenant: tenant.id, hash: store.hashOf(address), address, stamp: 0 };
    return this.values.freeze(value, storedBytes, origin);
  }
}
