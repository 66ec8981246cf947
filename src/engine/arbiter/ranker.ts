import * as record from '../log/record.js';
import { type Address, offsetOf } from '../log/segment.js';
import type { Store } from '../store/store.js';
import { wrongType } from '../../support/errors.js';
import { catchRejection, strategies, type Warnings } from '../../support/user-code.js';
import type { Tenant } from '../tenants/tenant.js';
import type { Eviction, Learning, Rank } from './eviction.js';

/**
 * Ranks entries by the way to evict that is in force. Other parts hold the ranker and not the `Eviction`, which
 * `setSharing` replaces.
 */
export class Ranker {
  eviction!: Eviction;

  constructor(
    private readonly store: Store,
    private readonly warnings: Warnings,
  ) {}

  /** Present if the way to evict learns from the traffic. A snapshot keeps what it has learned. */
  get learner(): Learning | undefined {
    return this.eviction.learner;
  }

  rank(tenant: Tenant, lastAccess: number, accesses: number, sizeBytes: number): number {
    return this.eviction.rank(tenant, lastAccess, accesses, sizeBytes);
  }

  rankEntry(tenant: Tenant, entry: Address): number {
    const view = this.store.log.viewOf(entry);
    const at = offsetOf(entry);
    const lastAccess = record.lastAccessOf(view, at);
    return this.rank(tenant, lastAccess, record.accessesOf(view, at), record.footprintOf(view, at));
  }

  /** Calls the tenant's ranking function, and falls back to LRU for an entry on which that fails. */
  readonly rankByFunction: Rank = (tenant, lastAccess, accesses, sizeBytes) => {
    strategies.running++;
    try {
      const { ranking } = tenant.settings;
      const rank = ranking.rank(lastAccess, accesses, sizeBytes, this.store.clock.tick);
      if (typeof rank === 'number' && !Number.isNaN(rank)) return rank;
      catchRejection(rank, () => {});
      throw wrongType('the result of rank()', 'a number', rank);
    } catch (error) {
      const consequence = 'A ranking function failed, and lru() answers in its place';
      this.warnings.emit('MEMSHARE_RANKING_FAILED', consequence, error);
      return lastAccess;
    } finally {
      strategies.running--;
    }
  };
}
