/**
 * Stands between the cache and its sharing policy: asks it for targets, checks its answers, and
 * enforces the guarantees that no policy may break.
 *
 * Targets are asked for when they are needed. Only their averages need every tenant to be visited, and
 * that goes round the tenants a slice at a time.
 */
import {
  asBuiltIn,
  type BuiltInCacheState,
  EVICTION,
  type EvictionName,
  MEAN_ENTRY_BYTES,
} from '../../policies/sharing/built-in-plan.js';
import { partitionOf } from '../../policies/sharing/partitioned.js';
import type {
  CacheState,
  SharingPlan,
  SharingPolicy,
  TenantState,
} from '../../policies/sharing/sharing-policy.js';
import type { Store } from '../store/store.js';
import {
  checkMethods,
  checkNumber,
  checkPositiveDuration,
  optional,
} from '../../support/checks.js';
import type { Random } from '../../support/random.js';
import { catchRejection, strategies, type Warnings } from '../../support/user-code.js';
import { IdleLedger } from '../tenants/idle-ledger.js';
import type { Tenant } from '../tenants/tenant.js';
import type { MembershipObserver } from '../tenants/tenants.js';

/** The most of the capacity that can be guaranteed. The cleaner needs the rest to work in. */
export const GUARANTEED_SHARE = 0.85;
const DEFAULT_SHADOW_SHARE = 0.05;
/** `catchUp` visits one tenant for this many accesses. */
const TICKS_PER_VISIT = 16;
/** A slice of this many tenants takes well under a millisecond. */
const MAX_VISITS = 2048;

type Question<T> = (plan: SharingPlan, tenant: TenantState) => T;

const askTarget: Question<number> = (plan, tenant) =>
  checkAnswer('the result of target()', plan.target(tenant), Number.MAX_SAFE_INTEGER);
const askGuarantee: Question<number> = (plan, tenant) =>
  checkAnswer('the result of guaranteedFraction()', plan.guaranteedFraction?.(tenant), 1);
const tellJoin: Question<void> = (plan, tenant) => plan.join?.(tenant);
const tellLeave: Question<void> = (plan, tenant) => plan.leave?.(tenant);
const tellShadowHit: Question<void> = (plan, tenant) => plan.shadowHit?.(tenant);

export class Targets implements MembershipObserver {
  private plan!: SharingPlan;
  private wantedShadowBytes: number | undefined = undefined;
  private readonly cache: CacheState;
  private adoptedAtTick = 0;
  /** The tenants that the present round has yet to visit, and the tick at which it began. */
  private round: Iterator<Tenant> | undefined = undefined;
  private roundTick = 0;
  /** `catchUp` has made the visits that were due up to this tick. */
  private caughtUpTick = 0;

  constructor(
    private readonly store: Store,
    random: Random,
    private readonly warnings: Warnings,
  ) {
    this.cache = viewOfCache(store, random);
    store.tenants.observer = this;
  }

  /** The way to evict that the plan asks for. */
  get evictionName(): EvictionName {
    return asBuiltIn(this.plan)?.[EVICTION] ?? 'need';
  }

  get shadowBytes(): number {
    return this.wantedShadowBytes ?? this.cache.capacity * DEFAULT_SHADOW_SHARE;
  }

  /** If the policy fails to start, this throws and the one before stays. */
  adopt(policy: SharingPolicy): void {
    const { store } = this;
    const plan = this.start(policy);
    const idleTimeMs = optional(plan.idleTime, (time) => checkPositiveDuration('idleTime', time));
    this.wantedShadowBytes = optional(plan.shadowSize, (size) =>
      checkNumber('shadowSize', size, 1, Infinity),
    );
    this.plan = plan;
    const { joined } = store.tenants;
    store.idle = optional(idleTimeMs, (time) => new IdleLedger(time, store.clock));
    this.adoptedAtTick = this.roundTick = this.caughtUpTick = store.clock.tick;
    this.round = undefined;
    for (const tenant of joined) {
      tenant.targetTicks = 0;
      this.join(tenant);
    }
  }

  join(tenant: Tenant): void {
    tenant.view ??= new ViewOfTenant(tenant, this.store);
    if (tenant.targetAtTick <= this.adoptedAtTick) tenant.targetTicks = 0;
    tenant.targetAtTick = this.roundTick;
    this.ask(tenant, tellJoin);
  }

  leave(tenant: Tenant): void {
    this.ask(tenant, tellLeave);
  }

  shadowHit(tenant: Tenant): void {
    tenant.shadowHits++;
    if (tenant.joined) this.ask(tenant, tellShadowHit);
  }

  /** Gives the policy the shares that some joined tenants had in a snapshot. */
  resume(shares: ReadonlyMap<Tenant, number>): void {
    const [first] = shares.keys();
    const byView = new Map(Array.from(shares, ([tenant, share]) => [tenant.view!, share]));
    if (first !== undefined) this.ask(first, (plan) => plan.resume?.(byView));
  }

  targetOf(tenant: Tenant): number {
    if (!tenant.joined) return 0;
    const target = this.ask(tenant, askTarget) ?? partitionOf(tenant.view!, this.cache);
    return Math.min(target, tenant.settings.limitBytes);
  }

  guaranteedOf(tenant: Tenant): number {
    const { reservedBytes } = tenant.settings;
    if (reservedBytes === 0) return 0;
    const scale = Math.min(1, (GUARANTEED_SHARE * this.cache.capacity) / this.cache.reserved);
    const fraction = this.plan.guaranteedFraction ? (this.ask(tenant, askGuarantee) ?? 1) : 1;
    return Math.floor(reservedBytes * scale * fraction);
  }

  /** How far the tenant is above its guarantee. Invalidated entries do not count: they go first. */
  evictableBytesOf(tenant: Tenant): number {
    const guaranteedBytes = this.guaranteedOf(tenant);
    return tenant.bytes - (guaranteedBytes > 0 ? guaranteedBytes + tenant.invalidBytes : 0);
  }

  canLose(tenant: Tenant): boolean {
    return this.evictableBytesOf(tenant) > 0;
  }

  /** Updates the average targets of up to `count` more tenants in the round. Returns how many it visited. */
  visit(count: number): number {
    const { clock, tenants } = this.store;
    if (this.round === undefined) {
      this.round = tenants.joined.values();
      this.roundTick = clock.tick;
    }
    const slice: Tenant[] = [];
    while (this.round !== undefined && slice.length < Math.min(count, MAX_VISITS)) {
      const next = this.round.next();
      if (next.done) this.round = undefined;
      else slice.push(next.value);
    }
    const plan = asBuiltIn(this.plan);
    for (const tenant of slice) plan?.recount?.(tenant.view!);
    for (const tenant of slice) {
      tenant.targetTicks += this.targetOf(tenant) * (clock.tick - tenant.targetAtTick);
      tenant.targetAtTick = clock.tick;
    }
    return slice.length;
  }

  /** Keeps up the targets of a plan that reports what tenants hold, even while nothing is evicted. */
  catchUp(): void {
    if (asBuiltIn(this.plan)?.recount === undefined) return;
    const { clock, tenants } = this.store;
    const sliceTicks = TICKS_PER_VISIT * Math.min(tenants.joined.size, MAX_VISITS);
    if (clock.tick - this.caughtUpTick < sliceTicks) return;
    // However long it has been, it is enough to finish one round and make another.
    const earliestTick = clock.tick - 2 * TICKS_PER_VISIT * tenants.joined.size;
    this.caughtUpTick = Math.max(this.caughtUpTick, earliestTick);
    this.caughtUpTick += TICKS_PER_VISIT * this.visit(MAX_VISITS);
  }

  /** The mean over all ticks since the policy was adopted. All tenants share that span, so their means add up. */
  averageTargetOf(tenant: Tenant): number {
    const { tick } = this.store.clock;
    const target = this.targetOf(tenant);
    if (tenant.targetAtTick <= this.adoptedAtTick) return target;
    const targetTicks = tenant.targetTicks + target * (tick - tenant.targetAtTick);
    return targetTicks / (tick - this.adoptedAtTick);
  }

  private start(policy: SharingPolicy): SharingPlan {
    strategies.running++;
    try {
      const plan = policy.start(this.cache);
      return checkMethods('the result of start()', plan, ['target'], 'an object with target()');
    } finally {
      strategies.running--;
    }
  }

  /** Returns `undefined` if the policy fails. */
  private ask<T>(tenant: Tenant, question: Question<T>): T | undefined {
    strategies.running++;
    try {
      const answer = question(this.plan, tenant.view!);
      if (typeof answer === 'object') catchRejection(answer, this.warn);
      return answer;
    } catch (error) {
      this.warn(error);
      return undefined;
    } finally {
      strategies.running--;
    }
  }

  private readonly warn = (error: unknown): void => {
    const consequence = 'The sharing policy failed, and partitioned() answers in its place';
    this.warnings.emit('MEMSHARE_POLICY_FAILED', consequence, error);
  };
}

function checkAnswer(name: string, answer: unknown, most: number): number {
  if (typeof answer === 'object') catchRejection(answer, () => {});
  return checkNumber(name, answer, 0, most);
}

/** The views let a policy read live figures, and change nothing. */
function viewOfCache({ log, tenants }: Store, random: Random): BuiltInCacheState {
  return Object.freeze({
    get capacity() {
      return log.budget.capacityBytes;
    },
    get reserved() {
      return tenants.reservedBytes;
    },
    get tenants() {
      return tenants.joined.size;
    },
    get unreservedTenants() {
      return tenants.unreservedCount;
    },
    get [MEAN_ENTRY_BYTES]() {
      return tenants.bytes / Math.max(1, tenants.entries);
    },
    random: () => random.fraction(),
  });
}

class ViewOfTenant implements TenantState {
  readonly #tenant: Tenant;
  readonly #store: Store;

  constructor(tenant: Tenant, store: Store) {
    this.#tenant = tenant;
    this.#store = store;
  }

  get id(): string {
    return this.#tenant.id;
  }

  get reserved(): number {
    return this.#tenant.settings.reservedBytes;
  }

  get credit(): number | undefined {
    return this.#tenant.settings.creditBytes;
  }

  get bytes(): number {
    return this.#tenant.bytes;
  }

  get idleBytes(): number {
    return this.#store.idle?.idleBytes(this.#tenant) ?? 0;
  }
}
