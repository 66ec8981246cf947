/**
 * Gives the entries of a snapshot their place among those of the cache.
 *
 * Each is written with the age and the count of accesses that it had, and the clock does not tick for
 * it, so it has its old rank under any ranking. If the cache is too small, the cleaner decides what
 * stays, by the same rules and guarantees as ever. But the cleaner is inexact, and each entry that is
 * written only to be evicted puts better ones at risk. So an entry is turned away if it ranks below
 * those that its tenant has just lost.
 */
import { HEADER_BYTES } from '../engine/log/record.js';
import type { Address } from '../engine/log/segment.js';
import type { History } from '../engine/operations/inserter.js';
import type { RemoveReason } from '../options/types.js';
import type { Tenant } from '../engine/tenants/tenant.js';
import type { EntryHeader } from './format.js';
import type { Engine } from '../engine/engine.js';

/** Ages from a file are capped at decades of traffic, so that ticks stay exact integers. */
const MAX_AGE_TICKS = 2 ** 50;

/** A tenant for which the snapshot has had an entry. */
interface RestoredTenant {
  readonly share: number;
  /** The tick from which the ages of its entries are counted back. */
  readonly baseTick: number;
  /** The ranks of its last two evicted entries. One alone may have been an unlucky choice. */
  lostRank: number;
  earlierLostRank: number;
}

export class Admission {
  private readonly byTenant = new WeakMap<Tenant, RestoredTenant>();
  private readonly startTick: number;
  private count = 0;
  private resumedCount = 0;

  /** Listens until it is stopped. */
  constructor(private readonly engine: Engine) {
    this.startTick = engine.store.clock.tick;
    engine.remover.lossListeners.add(this.entryLost);
  }

  stop(): void {
    this.engine.remover.lossListeners.delete(this.entryLost);
  }

  /** What to write an entry with, or `undefined` if it is not worth writing. */
  admit(
    tenant: Tenant,
    share: number,
    { ageTicks, accesses }: EntryHeader,
    payloadBytes: number,
  ): History | undefined {
    const restored = this.byTenant.get(tenant) ?? this.addTenant(tenant, share);
    const lastAccess = restored.baseTick - Math.min(ageTicks, MAX_AGE_TICKS);
    const leastRank = Math.min(restored.lostRank, restored.earlierLostRank);
    const { ranker } = this.engine.arbiter;
    const isTooLow =
      leastRank > -Infinity &&
      ranker.rank(tenant, lastAccess, accesses, HEADER_BYTES + payloadBytes) < leastRank;
    return isTooLow ? undefined : { lastAccess, accesses };
  }

  /**
   * Tells the sharing policy how the tenants used to divide the memory, which a small cache needs early
   * in order to evict. It loops over all tenants, so before the last call it runs only when they have doubled.
   */
  resumeShares(isLastCall: boolean): void {
    if (this.count <= (isLastCall ? 1 : 2) * this.resumedCount) return;
    const { store, arbiter } = this.engine;
    const shares = new Map<Tenant, number>();
    for (const tenant of store.tenants.joined) {
      const restored = this.byTenant.get(tenant);
      if (restored !== undefined) shares.set(tenant, restored.share);
    }
    this.resumedCount = this.count;
    arbiter.targets.resume(shares);
    arbiter.reconsider();
  }

  /** What a tenant already holds is newer than the snapshot, so restored entries go behind it. */
  private addTenant(tenant: Tenant, share: number): RestoredTenant {
    const baseTick = tenant.entries > 0 ? 0 : this.startTick;
    const restored = { share, baseTick, lostRank: -Infinity, earlierLostRank: -Infinity };
    this.byTenant.set(tenant, restored);
    this.count++;
    return restored;
  }

  private readonly entryLost = (tenant: Tenant, entry: Address, why: RemoveReason): void => {
    const restored = this.byTenant.get(tenant);
    if (restored === undefined || why !== 'evicted') return;
    restored.earlierLostRank = restored.lostRank;
    restored.lostRank = this.engine.arbiter.ranker.rankEntry(tenant, entry);
  };
}
