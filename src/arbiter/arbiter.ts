import { Learner } from '../learning/learner.js';
import * as record from '../log/record.js';
import { type Address, offsetOf } from '../log/segment.js';
import type { SharingPolicy } from '../sharing/sharing-policy.js';
import type { Reaper } from '../store/reaper.js';
import type { Store } from '../store/store.js';
import type { Random } from '../support/random.js';
import type { Warnings } from '../support/user-code.js';
import type { Tenant } from '../tenants/tenant.js';
import { Judge } from './judge.js';
import { Limiter } from './limiter.js';
import { Ranker } from './ranker.js';
import { ShadowQueues } from './shadow-queues.js';
import { Survey } from './survey.js';
import { GUARANTEED_SHARE, Targets } from './targets.js';

/** Decides who keeps memory. The cleaner moves entries; the arbiter says which. */
export class Arbiter {
  readonly shadows: ShadowQueues;
  readonly targets: Targets;
  readonly survey: Survey;
  readonly judge: Judge;
  readonly limiter: Limiter;
  readonly ranker: Ranker;

  constructor(
    private readonly store: Store,
    private readonly reaper: Reaper,
    random: Random,
    warnings: Warnings,
  ) {
    const ranker = (this.ranker = new Ranker(store, warnings));
    this.shadows = new ShadowQueues(store.log.pool.allocateBuffer);
    this.targets = new Targets(store, random, warnings);
    this.survey = new Survey(store, this.targets, ranker, random);
    this.judge = new Judge(store, reaper, this.targets, this.survey, ranker);
    this.limiter = new Limiter(store, reaper, ranker);
  }

  get allocatedBytes(): number {
    return this.shadows.allocatedBytes + (this.ranker.learner?.allocatedBytes ?? 0);
  }

  adopt(policy: SharingPolicy): void {
    const { store, ranker, targets } = this;
    targets.adopt(policy);
    if (!targets.isAdaptive) store.log.budget.learnerBytes = 0;
    ranker.learner = targets.isAdaptive ? (ranker.learner ?? this.newLearner()) : undefined;
    store.watcher = ranker.learner;
    this.shadows.recallsForAll = targets.isAdaptive;
    this.reconsider();
  }

  /** Call when the capacity has changed. */
  resize(): void {
    this.shadows.resize(this.store.log.budget.capacityBytes);
    if (this.ranker.learner) this.store.watcher = this.ranker.learner = this.newLearner();
    this.reconsider();
  }

  private newLearner(): Learner {
    return new Learner(this.store, () => this.targets.refreshIfDue());
  }

  /** Call when the capacity, the policy or a tenant's settings have changed. */
  reconsider(): void {
    this.shadows.setQueueBytes(this.targets.shadowBytes);
    this.survey.expire();
  }

  close(): void {
    this.shadows.resize(0);
    this.store.watcher = this.ranker.learner = undefined;
    this.survey.expire();
  }

  missed(tenant: Tenant, hash: number): void {
    this.store.watcher?.missed(tenant, hash);
    if (this.shadows.hit(tenant, hash)) this.targets.shadowHit(tenant);
  }

  /**
   * Evicts a victim, unless that would break a guarantee. This is the
   * check that counts: much can change between the choice of a victim and its eviction.
   */
  evict(tenant: Tenant, entry: Address, hash: number): boolean {
    if (this.targets.evictableBytesOf(tenant) <= 0) return false;
    this.shadows.advance(tenant, record.footprintOf(this.store.log.viewOf(entry), offsetOf(entry)));
    this.reaper.remove(tenant, entry, hash, 'evicted');
    return true;
  }

  /** Whether guarantees alone leave no room for a large entry. Evicting for it would be in vain. */
  isCrowdedOut(sizeBytes: number): boolean {
    const { log, tenants, idle } = this.store;
    const { capacityBytes, roomBytes, usedBytes, segmentBytes, maxRecordBytes } = log.budget;
    if (sizeBytes <= segmentBytes) return false;
    const packedShare = 1 - maxRecordBytes / 2 / segmentBytes;
    const leftBytes = (roomBytes + usedBytes - 2 * segmentBytes) * packedShare - sizeBytes;
    if (Math.min(tenants.reservedBytes, GUARANTEED_SHARE * capacityBytes) <= leftBytes)
      return false;
    idle?.advance();
    let protectedBytes = 0;
    for (const tenant of tenants.joined) {
      protectedBytes += Math.min(tenant.bytes, this.targets.guaranteedOf(tenant));
    }
    return protectedBytes > leftBytes;
  }
}
