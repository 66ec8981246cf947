/**
 * Holds a tenant under its `limit`. That cannot wait for a pass, so a limited tenant keeps a roster
 * of its hashes, and a write evicts the lowest ranks from a small sample of them.
 */
import type { Address } from '../log/segment.js';
import type { Reaper } from '../store/reaper.js';
import type { Store } from '../store/store.js';
import type { Random } from '../support/random.js';
import type { Tenant } from '../tenants/tenant.js';
import type { Ranker } from './ranker.js';

const SAMPLE_SIZE = 16;
/** At most one entry in this many is evicted from a sample. */
const SAMPLES_PER_VICTIM = 4;

interface Candidate {
  readonly entry: Address;
  readonly hash: number;
  rank: number;
}

export class Limiter {
  constructor(
    private readonly store: Store,
    private readonly reaper: Reaper,
    private readonly ranker: Ranker,
    private readonly random: Random,
  ) {}

  /** Evicts the tenant's own entries until `bytes` more would fit. Returns false if they never can. */
  makeRoom(tenant: Tenant, bytes: number): boolean {
    const mostBytes = tenant.settings.limitBytes - bytes;
    while (tenant.bytes > mostBytes) {
      if (tenant.entries === 0 || mostBytes < 0) return false;
      this.evictFromSample(tenant, mostBytes);
    }
    return true;
  }

  private evictFromSample(tenant: Tenant, mostBytes: number): void {
    const now = this.store.clock.poll();
    const sample = this.sample(tenant);
    const live = sample.filter(({ entry }) => !this.reaper.removeIfGarbage(tenant, entry, now));
    if (live.length < sample.length) return;
    for (const candidate of live) candidate.rank = this.ranker.rankEntry(tenant, candidate.entry);
    for (
      let left = live.length / SAMPLES_PER_VICTIM;
      left > 0 && tenant.bytes > mostBytes;
      left--
    ) {
      const victim = live.reduce((lowest, other) => (other.rank < lowest.rank ? other : lowest));
      live.splice(live.indexOf(victim), 1);
      this.reaper.remove(tenant, victim.entry, victim.hash, 'evicted');
    }
  }

  private sample(tenant: Tenant): Candidate[] {
    const sample: Candidate[] = [];
    const fromHash = this.random.int32();
    tenant.roster!.pageOf(fromHash).visit(fromHash, SAMPLE_SIZE, (hash) => {
      if (sample.some((candidate) => candidate.hash === hash)) return;
      for (const entry of this.store.withHash(tenant, hash)) sample.push({ entry, hash, rank: 0 });
    });
    return sample;
  }
}
