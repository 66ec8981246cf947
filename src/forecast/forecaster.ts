/**
 * Answers "what would more memory buy?" from the live traffic.
 *
 * It follows the keys whose hash is below a limit, and lowers the limit whenever its table fills
 * (SHARDS: Waldspurger and others, FAST 2015). Each read of such a key is looked up in miniatures of
 * the cache. Only the differences between them are used, added to the real hit rate. The hottest keys
 * hit in all of them, so it does not matter whether the sample happens to include one, and what the
 * miniatures get wrong about the cleaner largely cancels.
 */
import * as record from '../log/record.js';
import { type Address, offsetOf } from '../log/segment.js';
import type { RemoveReason } from '../options/types.js';
import type { Store } from '../store/store.js';
import type { Watcher } from '../store/watcher.js';
import type { Tenant } from '../tenants/tenant.js';
import { cacheBit, REAL_CACHE, tenantBit, withoutGrowth } from './holders.js';
import { BYTES_PER_ROW, KeyTable, NO_ROW } from './key-table.js';
import type { Rules } from './losers.js';
import { Miniatures } from './miniatures.js';
import { type ForecastPoint, Tally } from './tally.js';

const SHARE_OF_CAPACITY = 0.02;
const MAX_ROWS = 8192;
const HASH_RANGE = 2 ** 30;
/** A full table is brought down to this share of its rows. */
const REFILLED_SHARE = 7 / 8;
/** With fewer rows than this share in use when all miniatures are full, more keys are sampled. */
const SPARSE_SHARE = 1 / 3;
const WIDENING = 1.05;
/** A tenant that holds this much of its limit would gain nothing from a larger cache. */
const AT_LIMIT = 0.95;

export class Forecaster implements Watcher {
  private table = new KeyTable(0);
  private readonly miniatures: Miniatures;
  /** Keys whose hash is below this are in the sample. */
  private hashLimit = HASH_RANGE;
  private tally: Tally;
  private tallies = new WeakMap<Tenant, Tally>();

  constructor(
    private readonly store: Store,
    rules: Rules,
  ) {
    this.miniatures = new Miniatures(store, rules);
    this.tally = new Tally(store.tenants.totals, cacheBit);
  }

  get allocatedBytes(): number {
    return this.table.rowCapacity * BYTES_PER_ROW;
  }

  /** Call when the capacity or the policy has changed. The reads so far are forgotten, the keys not. */
  restart(): void {
    const { tenants, log } = this.store;
    const rows = (log.budget.capacityBytes * SHARE_OF_CAPACITY) / BYTES_PER_ROW;
    this.refill(new KeyTable(Math.floor(Math.min(rows, MAX_ROWS))));
    log.budget.forecastBytes = this.allocatedBytes;
    this.miniatures.trimSoon();
    this.tally = new Tally(tenants.totals, cacheBit);
    this.tallies = new WeakMap();
  }

  ofCache(): ForecastPoint[] {
    return this.tally.points(this.store.log.budget.capacityBytes);
  }

  ofTenant(id: string): ForecastPoint[] {
    const tenant = this.store.tenants.find(id);
    const tally = tenant && this.tallies.get(tenant);
    return tally?.points(tally.meanBytes) ?? [];
  }

  hit(tenant: Tenant, hash: number, entry: Address): void {
    if (!this.isSampled(hash)) return;
    const row = this.table.find(hash, tenant.slot);
    this.count(tenant, row === NO_ROW ? 0 : this.table.holders[row]);
    this.wrote(tenant, hash, entry);
  }

  missed(tenant: Tenant, hash: number): void {
    if (!this.isSampled(hash)) return;
    const { table } = this;
    const row = table.find(hash, tenant.slot);
    const discardAt = row === NO_ROW ? 0 : table.discardAt[row];
    const isLive =
      discardAt === Infinity || (row !== NO_ROW && this.store.clock.poll() < discardAt);
    this.count(tenant, isLive ? table.holders[row] : 0);
  }

  wrote(tenant: Tenant, hash: number, entry: Address): void {
    if (!this.isSampled(hash)) return;
    const { table } = this;
    let row = table.find(hash, tenant.slot);
    if (row === NO_ROW) {
      if (table.rowCount === table.rowCapacity) this.refill(table);
      if (!this.isSampled(hash)) return;
      row = table.add(hash, tenant.slot);
    }
    const view = this.store.log.viewOf(entry);
    const at = offsetOf(entry);
    table.lastAccess[row] = record.lastAccessOf(view, at);
    table.accesses[row] = record.accessesOf(view, at);
    table.sizeBytes[row] = record.footprintOf(view, at);
    table.discardAt[row] = record.discardAtOf(view, at);
    if (this.miniatures.admit(table, row, tenant)) this.tidy();
  }

  removed(tenant: Tenant, hash: number, reason: RemoveReason): void {
    if (!this.isSampled(hash) || reason === 'replaced') return;
    const row = this.table.find(hash, tenant.slot);
    if (row !== NO_ROW) this.table.holders[row] &= reason === 'evicted' ? ~REAL_CACHE : 0;
  }

  private isSampled(hash: number): boolean {
    return hash >>> 2 < this.hashLimit;
  }

  private count(tenant: Tenant, holders: number): void {
    const weight = HASH_RANGE / this.hashLimit;
    let tally = this.tallies.get(tenant);
    if (tally === undefined) this.tallies.set(tenant, (tally = new Tally(tenant, tenantBit)));
    tally.count(holders, weight, tenant.bytes);
    const isAtLimit = tenant.bytes > AT_LIMIT * tenant.settings.limitBytes;
    this.tally.count(isAtLimit ? withoutGrowth(holders) : holders, weight, 0);
  }

  /** Keeps the keys that something holds, and samples fewer if those leave too little room. */
  private refill(target: KeyTable): void {
    const source = this.table;
    const mostRows = Math.floor(target.rowCapacity * REFILLED_SHARE);
    const hashes = new Int32Array(source.rowCount).map((_, row) =>
      source.holders[row] === 0 ? HASH_RANGE : source.hash[row] >>> 2,
    );
    this.hashLimit = Math.min(this.hashLimit, hashes.sort().at(mostRows) ?? HASH_RANGE);
    target.refill(source, (row) => source.holders[row] !== 0 && this.isSampled(source.hash[row]));
    this.table = target;
  }

  /** Drops the rows that nothing holds if they are most, and samples more keys if there is room. */
  private tidy(): void {
    const { table } = this;
    let heldRows = 0;
    for (let row = 0; row < table.rowCount; row++) if (table.holders[row] !== 0) heldRows++;
    if (heldRows < table.rowCount / 2) this.refill(table);
    if (this.miniatures.isLargestFull && heldRows < table.rowCapacity * SPARSE_SHARE)
      this.hashLimit = Math.min(HASH_RANGE, Math.ceil(WIDENING * this.hashLimit));
  }
}
