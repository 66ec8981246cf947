/**
 * Knows how much of each tenant's memory is idle, with no loop over entries.
 *
 * Time is cut into epochs, and each tenant's bytes are booked to the epoch of their last access,
 * which an entry's tick identifies. Whatever is in no recent epoch is idle. An entry therefore falls
 * idle up to one epoch late, and never early.
 */
import type { Clock } from '../../support/clock.js';
import type { Tenant } from './tenant.js';

const EPOCHS_PER_IDLE_TIME = 16;
const RING_LENGTH = EPOCHS_PER_IDLE_TIME + 3;

interface Epoch {
  readonly number: number;
  readonly firstTick: number;
  readonly openedAt: number;
  lastUsedAt: number;
}

interface Account {
  /** Bytes by epoch number, modulo the ring's length. */
  readonly ring: number[];
  lastEpoch: number;
}

export class IdleLedger {
  /** The epochs that are not yet idle, oldest first. */
  private readonly epochs: Epoch[] = [];
  private readonly accounts = new WeakMap<Tenant, Account>();
  private nextEpoch = 0;

  /** Nothing is known of earlier accesses, so all that tenants hold counts as accessed now. */
  constructor(
    private readonly idleTimeMs: number,
    private readonly clock: Clock,
  ) {
    this.openEpoch(-Infinity, clock.poll());
  }

  /** Call before an access, while the clock's tick is still that of the one before. */
  beforeAccess(): void {
    const now = this.advance();
    const current = this.epochs.at(-1);
    if (current && now - current.openedAt < this.idleTimeMs / EPOCHS_PER_IDLE_TIME) {
      current.lastUsedAt = now;
    } else {
      this.openEpoch(this.clock.tick + 1, now);
    }
  }

  /** Adds bytes to the epoch of the tick `lastAccess`, or takes them from it. Call it before the tenant is charged. */
  book(tenant: Tenant, lastAccess: number, changeBytes: number): void {
    const { epochs } = this;
    let i = epochs.length - 1;
    while (i >= 0 && epochs[i].firstTick > lastAccess) i--;
    if (i < 0 || tenant.retired) return;
    this.ringOf(tenant)[epochs[i].number % RING_LENGTH] += changeBytes;
  }

  /** Moves an entry's bytes to the present epoch. Call it in place of `beforeAccess`. */
  rebook(tenant: Tenant, lastAccess: number, footprintBytes: number): void {
    this.beforeAccess();
    this.book(tenant, lastAccess, -footprintBytes);
    this.book(tenant, this.clock.tick + 1, footprintBytes);
  }

  forget(tenant: Tenant): void {
    this.accounts.delete(tenant);
  }

  idleBytes(tenant: Tenant): number {
    const entryBytes = tenant.logBytes - tenant.tagBytes;
    if (entryBytes === 0) return 0;
    const ring = this.ringOf(tenant);
    let activeBytes = 0;
    for (const { number } of this.epochs) activeBytes += ring[number % RING_LENGTH];
    return tenant.bytes * (1 - activeBytes / entryBytes);
  }

  /** Reads the clock, and drops the epochs that have fallen idle. Returns the time. */
  advance(): number {
    const { epochs } = this;
    const now = this.clock.poll();
    while (epochs.length > 0 && now - epochs[0].lastUsedAt > this.idleTimeMs) epochs.shift();
    return now;
  }

  private openEpoch(firstTick: number, now: number): void {
    this.epochs.push({ number: this.nextEpoch++, firstTick, openedAt: now, lastUsedAt: now });
  }

  /** The tenant's ring, with the places of the epochs opened since its last use cleared. */
  private ringOf(tenant: Tenant): number[] {
    const lastEpoch = this.nextEpoch - 1;
    let account = this.accounts.get(tenant);
    if (account === undefined) {
      account = { ring: new Array<number>(RING_LENGTH).fill(0), lastEpoch };
      // The tenant is untouched since the ledger began, so all that it holds is in the first epoch.
      if (this.epochs[0]?.number === 0) account.ring[0] = tenant.logBytes - tenant.tagBytes;
      this.accounts.set(tenant, account);
    }
    const missed = Math.min(lastEpoch - account.lastEpoch, RING_LENGTH);
    for (let i = 0; i < missed; i++) account.ring[(lastEpoch - i) % RING_LENGTH] = 0;
    account.lastEpoch = lastEpoch;
    return account.ring;
  }
}
