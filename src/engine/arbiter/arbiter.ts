import { Forecaster } from './forecast/forecaster.js';
import * as record from '../log/record.js';
import { type Address, offsetOf } from '../log/segment.js';
import type { EvictionName } from '../../policies/sharing/built-in-plan.js';
import type { SharingPolicy } from '../../policies/sharing/sharing-policy.js';
import type { Remover } from '../store/remover.js';
import type { Store } from '../store/store.js';
import { both } from '../store/access-observer.js';
import type { Random } from '../../support/random.js';
import type { Warnings } from '../../support/user-code.js';
import type { Tenant } from '../tenants/tenant.js';
import { ByNeed } from './by-need.js';
import { ByWorth } from './by-worth.js';
import { CandidateSelector } from './candidate-selector.js';
import type { Eviction, EvictionParts } from './eviction.js';
import { Limiter } from './limiter.js';
import { LogSampler } from './log-sample.js';
import { Ranker } from './ranker.js';
import { ShadowQueues } from './shadow-queues.js';
import { Thresholds } from './thresholds.js';
import { GUARANTEED_SHARE, Targets } from './targets.js';

/** The ways to evict, by the name that a plan gives. */
const EVICTIONS: Record<EvictionName, new (parts: EvictionParts) => Eviction> = {
  need: ByNeed,
  worth: ByWorth,
};

/** Decides which entries a pass evicts, and removes them. The cleaner moves the survivors. */
export class Arbiter {
  readonly shadows: ShadowQueues;
  readonly targets: Targets;
  readonly thresholds: Thresholds;
  readonly candidates: CandidateSelector;
  readonly limiter: Limiter;
  readonly ranker: Ranker;
  /** Present only with the option `forecast`. */
  forecaster: Forecaster | undefined;

  private readonly parts: EvictionParts;

  constructor(
    private readonly store: Store,
    private readonly remover: Remover,
    random: Random,
    warnings: Warnings,
    isForecasting: boolean,
  ) {
    const ranker = (this.ranker = new Ranker(store, warnings));
    const shadows = (this.shadows = new ShadowQueues(store.log.memory, (tenant) =>
      ranker.eviction.countsAccesses(tenant),
    ));
    const targets = (this.targets = new Targets(store, random, warnings));
    const sampler = new LogSampler(store, targets, ranker, random);
    this.parts = { store, targets, shadows, sampler, rankByFunction: ranker.rankByFunction };
    ranker.eviction = new ByNeed(this.parts);
    this.thresholds = new Thresholds(store, targets, ranker);
    this.candidates = new CandidateSelector(store, remover, targets, this.thresholds, ranker);
    this.limiter = new Limiter(store, remover, ranker);
    this.forecaster = isForecasting ? new Forecaster(store, this) : undefined;
  }

  get allocatedBytes(): number {
    const { shadows, ranker, forecaster } = this;
    return (
      shadows.allocatedBytes +
      (ranker.learner?.allocatedBytes ?? 0) +
      (forecaster?.allocatedBytes ?? 0)
    );
  }

  adopt(policy: SharingPolicy): void {
    const { store, ranker, targets } = this;
    targets.adopt(policy);
    this.evictBy(EVICTIONS[targets.evictionName]);
    store.observer = both(ranker.learner, this.forecaster);
    this.forecaster?.restart();
    this.reconsider();
  }

  /** Call when the capacity has changed. */
  resize(): void {
    this.shadows.resize(this.store.log.budget.capacityBytes);
    this.ranker.learner?.resize();
    this.forecaster?.restart();
    this.reconsider();
  }

  /** Call when the capacity, the policy or a tenant's settings have changed. */
  reconsider(): void {
    this.shadows.setQueueBytes(this.targets.shadowBytes);
    this.thresholds.expire();
  }

  close(): void {
    this.shadows.resize(0);
    this.evictBy(ByNeed);
    this.forecaster?.close();
    this.store.observer = this.forecaster = undefined;
    this.thresholds.expire();
  }

  /** Call when a read has found no entry for its key. */
  missed(tenant: Tenant, hash: number, staleMs: number): void {
    this.store.observer?.missed(tenant, hash, staleMs);
    if (this.shadows.hit(tenant, hash)) this.targets.shadowHit(tenant);
  }

  /** Evicts a victim, unless its tenant has fallen to its guarantee since the victim was chosen. */
  evict(tenant: Tenant, entry: Address, hash: number): boolean {
    if (!this.targets.canLose(tenant)) return false;
    this.shadows.advance(tenant, record.footprintOf(this.store.log.viewOf(entry), offsetOf(entry)));
    this.remover.remove(tenant, entry, hash, 'evicted');
    return true;
  }

  /** Whether guarantees alone leave no room for a large entry. Evicting for it would be in vain. */
  isCrowdedOut(sizeBytes: number): boolean {
    const { log, tenants, idle } = this.store;
    const { capacityBytes, usableBytes, segmentBytes, maxRecordBytes } = log.budget;
    if (sizeBytes <= segmentBytes) return false;
    const packedShare = 1 - maxRecordBytes / 2 / segmentBytes;
    const leftBytes = (usableBytes - 2 * segmentBytes) * packedShare - sizeBytes;
    if (Math.min(tenants.reservedBytes, GUARANTEED_SHARE * capacityBytes) <= leftBytes)
      return false;
    idle?.advance();
    let protectedBytes = 0;
    // Only an entry of several percent of the capacity gets this far, and storing it costs more than this loop.
    for (const tenant of tenants.joined) {
      if (tenant.retired) continue;
      protectedBytes += Math.min(tenant.bytes, this.targets.guaranteedOf(tenant));
    }
    return protectedBytes > leftBytes;
  }

  /** Switches to a way to evict. If it is already in force, it stays, and keeps what it has learned. */
  private evictBy(Way: (typeof EVICTIONS)[EvictionName]): void {
    const { ranker } = this;
    if (ranker.eviction.constructor === Way) return;
    ranker.learner?.close();
    ranker.eviction = new Way(this.parts);
  }
}
