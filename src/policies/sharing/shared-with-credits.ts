import { checkOptions, optional } from '../../support/checks.js';
import { parseSize, type Size } from '../../support/size.js';
import { type BuiltInCacheState, MEAN_ENTRY_BYTES } from './built-in-plan.js';
import type { SharingPlan, SharingPolicy, TenantState } from './sharing-policy.js';

/** The options of {@link sharedWithCredits}. */
export interface SharedWithCreditsOptions {
  /**
   * The memory that one shadow hit wins. Default: `capacity / 4096`. Once there have been 100 tenants, it
   * is at most a sixteenth of an even share, but at least 16 entries of the mean size.
   */
  credit?: Size;
  /** The bytes of evicted entries that each shadow queue stands for. Default: 5% of capacity. */
  shadowSize?: Size;
}

/**
 * Each tenant keeps its reservation, and the rest flows to whoever gains the most hits from it: a
 * miss that a little more memory would have saved wins a credit from a tenant picked at random (the
 * paper's Algorithm 2).
 */
export function sharedWithCredits(options: SharedWithCreditsOptions = {}): SharingPolicy {
  checkOptions('sharedWithCredits', options, ['credit', 'shadowSize']);
  const creditBytes = optional(options.credit, (size) => parseSize('credit', size, 1));
  const shadowBytes = optional(options.shadowSize, (size) => parseSize('shadowSize', size, 1));
  return { start: (cache) => new CreditPlan(cache, creditBytes, shadowBytes) };
}

export const CREDITS_IN_CAPACITY = 4096;
const MANY_TENANTS = 100;
/** Among many tenants, a donor pays at most an even share over this. */
const PAYMENTS_PER_SHARE = 16;
const LEAST_ENTRIES_PER_CREDIT = 16;
/** The total of shares drifts. It is scaled back to 1 before it overflows, or a fall leaves only rounding errors. */
const MAX_TOTAL_SHARES = 2 ** 512;
const MAX_FALL = 2 ** 20;
const NOT_A_DONOR = -1;

interface Account {
  shares: number;
  donorIndex: number;
}

/**
 * Tenants own shares of the unreserved memory rather than bytes of it. A newcomer, a departure or a
 * resize then changes every target at once, with no loop over the tenants.
 *
 * Among many tenants, each has few shadow hits and is busy only now and then. One hit must win room for
 * several entries, or the memory comes after the tenant has stopped needing it. That can be more than a
 * donor holds. So the donor pays a small part, and the rest is new shares, which cost all tenants alike
 * in proportion to what they hold.
 */
class CreditPlan implements SharingPlan {
  private readonly accounts = new Map<TenantState, Account>();
  /** The accounts that have shares to lose. */
  private readonly donors: Account[] = [];
  private totalShares = 0;
  private peakShares = 0;
  /** The first MANY_TENANTS to join. A cache of a few large entries has few tenants at any one time. */
  private readonly firstIds = new Set<string>();

  constructor(
    private readonly cache: BuiltInCacheState,
    private readonly creditBytes: number | undefined,
    readonly shadowSize: number | undefined,
  ) {}

  target(tenant: TenantState): number {
    const shares = this.accounts.get(tenant)?.shares ?? 0;
    return tenant.reserved + (shares / this.totalShares) * this.sharedBytes;
  }

  /** A newcomer starts with an average holding. */
  join(tenant: TenantState): void {
    const account = { shares: 0, donorIndex: NOT_A_DONOR };
    const shares = this.accounts.size === 0 ? 1 : this.totalShares / this.accounts.size;
    this.accounts.set(tenant, account);
    if (!this.hasManyTenants) this.firstIds.add(tenant.id);
    this.issue(account, shares);
  }

  leave(tenant: TenantState): void {
    const account = this.accounts.get(tenant);
    if (account === undefined) return;
    this.accounts.delete(tenant);
    this.issue(account, -account.shares);
  }

  shadowHit(tenant: TenantState): void {
    const winner = this.accounts.get(tenant);
    if (winner === undefined || this.sharedBytes === 0) return;
    const donor = this.donors[Math.floor(this.cache.random() * this.donors.length)];
    const creditBytes = tenant.credit ?? this.creditBytes ?? this.defaultCreditBytes;
    const paidBytes = this.hasManyTenants
      ? Math.min(creditBytes, this.maxPaymentBytes)
      : creditBytes;
    const paidShares = Math.min(donor.shares, this.sharesFor(paidBytes));
    this.setShares(donor, donor.shares - paidShares);
    this.setShares(winner, winner.shares + paidShares);
    this.issue(winner, this.sharesFor(creditBytes - paidBytes));
  }

  /** These tenants divide what they hold between them as they once did. No other gains or loses. */
  resume(shares: ReadonlyMap<TenantState, number>): void {
    let heldShares = 0;
    let formerShares = 0;
    for (const [tenant, share] of shares) {
      heldShares += this.accounts.get(tenant)!.shares;
      formerShares += share;
    }
    if (formerShares === 0) return;
    for (const [tenant, share] of shares) {
      const account = this.accounts.get(tenant)!;
      this.setShares(account, heldShares * (share / formerShares));
    }
  }

  private get sharedBytes(): number {
    return this.cache.capacity - this.cache.reserved;
  }

  private get hasManyTenants(): boolean {
    return this.firstIds.size === MANY_TENANTS;
  }

  private get maxPaymentBytes(): number {
    return this.cache.capacity / (this.accounts.size * PAYMENTS_PER_SHARE);
  }

  private get defaultCreditBytes(): number {
    const usualBytes = this.cache.capacity / CREDITS_IN_CAPACITY;
    if (!this.hasManyTenants) return usualBytes;
    const leastBytes = LEAST_ENTRIES_PER_CREDIT * (this.cache[MEAN_ENTRY_BYTES] ?? 0);
    return Math.max(leastBytes, Math.min(usualBytes, this.maxPaymentBytes));
  }

  /** No credit is worth more than all the unreserved memory. */
  private sharesFor(bytes: number): number {
    return Math.min(1, bytes / this.sharedBytes) * this.totalShares;
  }

  /** Creates shares for an account, or cancels them. */
  private issue(account: Account, shares: number): void {
    this.setShares(account, account.shares + shares);
    this.totalShares += shares;
    this.peakShares = Math.max(this.peakShares, this.totalShares);
    const { totalShares, peakShares } = this;
    if (totalShares > MAX_TOTAL_SHARES || totalShares < peakShares / MAX_FALL) this.rescale();
  }

  private setShares(account: Account, shares: number): void {
    const { donors } = this;
    account.shares = shares;
    if (account.shares > 0 && account.donorIndex === NOT_A_DONOR) {
      account.donorIndex = donors.push(account) - 1;
    } else if (account.shares <= 0 && account.donorIndex !== NOT_A_DONOR) {
      const last = donors[donors.length - 1];
      donors[account.donorIndex] = last;
      last.donorIndex = account.donorIndex;
      donors.pop();
      account.donorIndex = NOT_A_DONOR;
    }
  }

  /** Brings the total back to 1. If the only holder has left, the rest start level. */
  private rescale(): void {
    const total = this.donors.reduce((sum, { shares }) => sum + shares, 0);
    for (const account of this.accounts.values()) {
      const shares = total > 0 ? account.shares / total : 1 / this.accounts.size;
      this.setShares(account, shares);
    }
    this.totalShares = this.peakShares = this.accounts.size > 0 ? 1 : 0;
  }
}
