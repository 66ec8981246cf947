/**
 * Answers "what would more memory buy?" from the live traffic.
 *
 * It follows the keys whose hash is below a limit, and lowers the limit whenever its table fills
 * (SHARDS: Waldspurger and others, FAST 2015). Each read of such a key is looked up in simulated
 * caches of several sizes. Only the differences between them are used, added to the real hit rate. The
 * hottest keys hit in all of them, so it does not matter whether the sample happens to include one, and
 * what the simulated caches get wrong about the cleaner largely cancels.
 *
 * More memory saves no entry that has expired or been invalidated, so both are followed for keys that
 * the real cache has evicted too. When it loads such a key again, the key gets a new lifetime that a
 * larger cache would not have given it. The larger simulated caches keep the old lifetime.
 */
import * as record from '../../log/record.js';
import { type Address, offsetOf } from '../../log/segment.js';
import type { RemoveReason } from '../../../options/types.js';
import type { Store } from '../../store/store.js';
import { referencesOf } from '../../store/trailer.js';
import type { AccessObserver } from '../../store/access-observer.js';
import { Key } from '../../index/key.js';
import type { Tenant } from '../../tenants/tenant.js';
import {
  AWAITS_REFILL,
  cacheBit,
  KeyTable,
  LARGER,
  MAX_TABLE_BYTES,
  NO_ROW,
  REAL_CACHE,
  TAGS_PER_ROW,
  tenantBit,
  withoutGrowth,
} from './key-table.js';
import { type Rules, SimulatedCaches } from './simulated-caches.js';
import { type ForecastPoint, Tally } from './tally.js';

const SHARE_OF_CAPACITY = 0.02;
const HASH_RANGE = 2 ** 30;
/** A full table is brought down to this share of its rows. */
const REFILLED_SHARE = 7 / 8;
/** With fewer rows than this share in use when all simulated caches are full, more keys are sampled. */
const SPARSE_SHARE = 1 / 3;
const WIDENING = 1.05;
/** A tenant that holds this much of its limit would gain nothing from a larger cache. */
const AT_LIMIT = 0.95;

export class Forecaster implements AccessObserver {
  private table = new KeyTable(0, false);
  private readonly simulations: SimulatedCaches;
  /** Keys whose hash is below this are in the sample. */
  private hashLimit = HASH_RANGE;
  private tally: Tally;
  private tallies = new WeakMap<Tenant, Tally>();
  private readonly tagKey: Key;
  /** The tenants whose slots have been cleared of an earlier owner's rows. */
  private readonly seen = new WeakSet<Tenant>();

  constructor(
    private readonly store: Store,
    rules: Rules,
  ) {
    this.tagKey = new Key(store.hashKey);
    this.simulations = new SimulatedCaches(store, rules);
    this.tally = new Tally(store.tenants.totals, cacheBit);
  }

  get allocatedBytes(): number {
    return this.table.allocatedBytes;
  }

  /** Call when the capacity or the policy has changed. The reads so far are forgotten, the keys not. */
  restart(): void {
    this.replaceTable(this.table.hasPerishables);
    this.simulations.trimSoon();
    this.tally = new Tally(this.store.tenants.totals, cacheBit);
    this.tallies = new WeakMap();
  }

  close(): void {
    this.table.free();
  }

  ofCache(): ForecastPoint[] {
    return this.tally.points(this.store.log.budget.capacityBytes);
  }

  ofTenant(id: string): ForecastPoint[] {
    const tenant = this.store.tenants.find(id);
    const tally = tenant && this.tallies.get(tenant);
    return tally?.points(tally.meanBytes) ?? [];
  }

  hit(tenant: Tenant, hash: number, entry: Address, staleMs: number): void {
    if (!this.isSampled(hash)) return;
    const { table } = this;
    const row = this.rowOf(tenant, hash);
    if (row === NO_ROW) {
      this.count(tenant, 0);
      return this.wrote(tenant, hash, entry);
    }
    const expiresAt = record.expiresAtOf(this.store.log.viewOf(entry), offsetOf(entry));
    const isAhead = table.hasPerishables && table.expiresAt[row] < Math.fround(expiresAt);
    const hasLapsed = isAhead && !this.slides(entry) && !this.isLive(row, staleMs);
    this.count(tenant, table.presence[row] & (hasLapsed ? ~LARGER : ~0));
    this.admit(tenant, hash, entry, (table.presence[row] & LARGER) !== 0 && this.isLive(row, 0));
  }

  missed(tenant: Tenant, hash: number, staleMs: number): void {
    if (!this.isSampled(hash)) return;
    const { presence } = this.table;
    const row = this.rowOf(tenant, hash);
    if (row === NO_ROW) return this.count(tenant, 0);
    this.count(tenant, this.isLive(row, staleMs) ? presence[row] : 0);
    if (presence[row] & LARGER && this.isLive(row, 0)) presence[row] |= AWAITS_REFILL;
    else presence[row] &= ~AWAITS_REFILL;
  }

  wrote(tenant: Tenant, hash: number, entry: Address): void {
    if (!this.isSampled(hash)) return;
    const row = this.rowOf(tenant, hash);
    this.admit(
      tenant,
      hash,
      entry,
      row !== NO_ROW && (this.table.presence[row] & AWAITS_REFILL) !== 0,
    );
  }

  /** Call before the real cache is touched, whether or not it holds the key. */
  touched(tenant: Tenant, hash: number, ttlMs: number): void {
    const { store } = this;
    if (!this.isSampled(hash)) return;
    if (!this.table.hasPerishables) this.replaceTable(true);
    const row = this.rowOf(tenant, hash);
    if (row === NO_ROW || !this.isLive(row, 0)) return;
    this.table.expiresAt[row] = this.table.discardAt[row] = store.clock.poll() + ttlMs;
  }

  tagInvalidated(tenant: Tenant, tagName: string): void {
    const { tags, slot, presence } = this.table;
    const { hash } = this.tagKey.load(tenant, tagName, record.TAG);
    const fingerprint = fingerprintOf(hash);
    for (let i = tags.indexOf(fingerprint); i >= 0; i = tags.indexOf(fingerprint, i + 1)) {
      const row = Math.floor(i / TAGS_PER_ROW);
      if (slot[row] === tenant.slot) presence[row] &= REAL_CACHE;
    }
  }

  tenantCleared(tenant: Tenant): void {
    this.seen.delete(tenant);
  }

  removed(tenant: Tenant, hash: number, reason: RemoveReason): void {
    if (!this.isSampled(hash) || reason === 'replaced') return;
    const row = this.rowOf(tenant, hash);
    if (row !== NO_ROW) this.table.presence[row] &= reason === 'evicted' ? ~REAL_CACHE : 0;
  }

  private isSampled(hash: number): boolean {
    return hash >>> 2 < this.hashLimit;
  }

  /** A slot is used again once its tenant is cleared or gone, and the new owner must not inherit its rows. */
  private rowOf(tenant: Tenant, hash: number): number {
    const { table } = this;
    if (!this.seen.has(tenant)) {
      this.seen.add(tenant);
      table.dropRowsOf(tenant.slot);
    }
    return table.find(hash, tenant.slot);
  }

  /** Whether a cache that had kept the key could serve it to a read that allows `staleMs`. */
  private isLive(row: number, staleMs: number): boolean {
    const { hasPerishables, expiresAt, discardAt } = this.table;
    const endsAt = hasPerishables ? Math.min(expiresAt[row] + staleMs, discardAt[row]) : Infinity;
    return endsAt === Infinity || this.store.clock.poll() < endsAt;
  }

  private slides(entry: Address): boolean {
    return record.slideMsOf(this.store.log.viewOf(entry), offsetOf(entry)) > 0;
  }

  /** Puts the key in every simulated cache. `isKept` says that the larger ones still have their own copy. */
  private admit(tenant: Tenant, hash: number, entry: Address, isKept: boolean): void {
    const view = this.store.log.viewOf(entry);
    const at = offsetOf(entry);
    const expiresAt = record.expiresAtOf(view, at);
    const isTagged = (record.flagsOf(view, at) & record.TAGGED) !== 0;
    if (!this.table.hasPerishables && (isTagged || expiresAt < Infinity)) this.replaceTable(true);
    const { table } = this;
    let row = this.rowOf(tenant, hash);
    if (row === NO_ROW) {
      if (table.rowCount === table.rowCapacity) this.refill(table);
      if (!this.isSampled(hash)) return;
      row = table.add(hash, tenant.slot);
    }
    table.lastAccess[row] = record.lastAccessOf(view, at);
    table.accesses[row] = record.accessesOf(view, at);
    table.sizeBytes[row] = record.footprintOf(view, at);
    table.discardAt[row] = record.discardAtOf(view, at);
    if (table.hasPerishables) {
      const keptUntil = isKept && !this.slides(entry) ? table.expiresAt[row] : Infinity;
      table.expiresAt[row] = Math.min(expiresAt, keptUntil);
      const tags = isTagged ? referencesOf(this.store, entry) : [];
      for (let i = 0; i < TAGS_PER_ROW; i++) {
        table.tags[TAGS_PER_ROW * row + i] = i < tags.length ? fingerprintOf(tags[i].hash) : 0;
      }
    }
    if (this.simulations.admit(table, row, tenant)) this.tidy();
  }

  private replaceTable(hasPerishables: boolean): void {
    const { budget } = this.store.log;
    const maxBytes = Math.min(budget.capacityBytes * SHARE_OF_CAPACITY, MAX_TABLE_BYTES);
    const { table } = this;
    this.refill(new KeyTable(maxBytes, hasPerishables));
    table.free();
    // The same for either kind of table, so that a change of kind needs no room.
    budget.forecastBytes = Math.floor(maxBytes);
  }

  private count(tenant: Tenant, presence: number): void {
    const weight = HASH_RANGE / this.hashLimit;
    let tally = this.tallies.get(tenant);
    if (tally === undefined) this.tallies.set(tenant, (tally = new Tally(tenant, tenantBit)));
    tally.count(presence, weight, tenant.bytes);
    const isAtLimit = tenant.bytes > AT_LIMIT * tenant.settings.limitBytes;
    this.tally.count(isAtLimit ? withoutGrowth(presence) : presence, weight, 0);
  }

  /** Moves to `target` the keys that some cache holds, and lowers the sampling rate until they fit. */
  private refill(target: KeyTable): void {
    const source = this.table;
    const mostRows = Math.floor(target.rowCapacity * REFILLED_SHARE);
    this.hashLimit = limitFor(source, mostRows, this.hashLimit);
    target.refill(source, (row) => source.presence[row] !== 0 && this.isSampled(source.hash[row]));
    this.table = target;
  }

  /** Compacts the table if most rows are in no cache, and raises the sampling rate if there is room. */
  private tidy(): void {
    const { table } = this;
    let heldRows = 0;
    for (let row = 0; row < table.rowCount; row++) if (table.presence[row] !== 0) heldRows++;
    if (heldRows < table.rowCount / 2) this.refill(table);
    if (this.simulations.isLargestFull && heldRows < table.rowCapacity * SPARSE_SHARE)
      this.hashLimit = Math.min(HASH_RANGE, Math.ceil(WIDENING * this.hashLimit));
  }
}

/** The highest limit, up to `most`, below which the table holds at most `rows` keys. */
function limitFor({ hash, presence, rowCount }: KeyTable, rows: number, most: number): number {
  let least = 0;
  for (let limit = most; least < most; limit = Math.ceil((least + most) / 2)) {
    let count = 0;
    for (let row = 0; row < rowCount; row++)
      if (presence[row] !== 0 && hash[row] >>> 2 < limit) count++;
    if (count <= rows) least = limit;
    else most = limit - 1;
  }
  return least;
}

function fingerprintOf(tagHash: number): number {
  return tagHash >>> 16 || 1;
}
