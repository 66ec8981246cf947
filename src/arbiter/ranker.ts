import * as record from '../log/record.js';
import { type Address, offsetOf } from '../log/segment.js';
import type { Store } from '../store/store.js';
import { wrongType } from '../support/errors.js';
import { strategies, type Warnings } from '../support/user-code.js';
import type { Tenant } from '../tenants/tenant.js';

/** Calls a tenant's ranking function, and falls back to LRU for an entry on which it fails. */
export class Ranker {
  constructor(
    private readonly store: Store,
    private readonly warnings: Warnings,
  ) {}

  rank(tenant: Tenant, lastAccess: number, accesses: number, sizeBytes: number): number {
    strategies.running++;
    try {
      const { ranking } = tenant.settings;
      const rank = ranking.rank(lastAccess, accesses, sizeBytes, this.store.clock.tick);
      if (typeof rank === 'number' && !Number.isNaN(rank)) return rank;
      throw wrongType('the result of rank()', 'a number', rank);
    } catch (error) {
      const consequence = 'A ranking function failed, and lru() answers in its place';
      this.warnings.emit('MEMSHARE_RANKING_FAILED', consequence, error);
      return lastAccess;
    } finally {
      strategies.running--;
    }
  }

  rankEntry(tenant: Tenant, entry: Address): number {
    const view = this.store.log.viewOf(entry);
    const at = offsetOf(entry);
    const lastAccess = record.lastAccessOf(view, at);
    return this.rank(tenant, lastAccess, record.accessesOf(view, at), record.footprintOf(view, at));
  }
}
