import type { Arbiter } from '../arbiter/arbiter.js';
import { SWEEP_STEP_RECORDS, type Sweeper } from '../cleaner/sweeper.js';
import type { Schedule } from '../cleaner/schedule.js';
import type { RejectReason } from '../../options/types.js';
import type { Store } from '../store/store.js';
import type { HashIndex } from '../index/hash-index.js';
import type { Tenant } from '../tenants/tenant.js';
import { MAX_ID_LENGTH } from '../tenants/tenants.js';

/**
 * Makes all the room that a record needs before any of it is written: under its tenant's limit, in
 * the index and in the log. Any entry may be evicted or moved on the way, so addresses do not last.
 */
export class Allocator {
  constructor(
    private readonly store: Store,
    private readonly arbiter: Arbiter,
    private readonly sweeper: Sweeper,
    private readonly schedule: Schedule,
  ) {}

  /** Adds a tenant that is not known yet, unless its id is too long or every place is taken. */
  forTenant(id: string): Tenant | undefined {
    const { tenants, clock } = this.store;
    const tenant = tenants.admit(id);
    if (tenant !== undefined || id.length > MAX_ID_LENGTH) return tenant;
    // A sweep may free the place of a tenant whose entries have all expired.
    this.sweeper.step(clock.poll(), SWEEP_STEP_RECORDS);
    return tenants.admit(id);
  }

  /** Makes room for a record. Returns the reason if it cannot, and otherwise `undefined`. */
  forRecord(tenant: Tenant, hash: number, footprintBytes: number): RejectReason | undefined {
    const { ownHashes } = tenant;
    if (ownHashes === undefined) return this.inStore(hash, footprintBytes) ? undefined : 'no-room';
    const chargeBytes = footprintBytes + tenant.entryChargeBytes;
    if (!this.underLimit(tenant, chargeBytes)) return 'over-limit';
    if (!this.inIndex(ownHashes, hash) || !this.inStore(hash, footprintBytes)) return 'no-room';
    // After a shrink, cleaning cuts entries into smaller chunks, and the tenant is charged more.
    return this.underLimit(tenant, chargeBytes) ? undefined : 'over-limit';
  }

  underLimit(tenant: Tenant, chargeBytes: number): boolean {
    return this.arbiter.limiter.makeRoom(tenant, chargeBytes);
  }

  inIndex(index: HashIndex, hash: number): boolean {
    while (index.isFull(hash)) {
      if (!this.inBudget(index.growthBytes(hash))) return false;
      if (index.isFull(hash)) index.grow(hash);
      this.store.log.pool.trim();
    }
    return true;
  }

  inLog(footprintBytes: number): boolean {
    const { log, sizes } = this.store;
    if (log.fits(log.head, footprintBytes)) return true;
    if (this.arbiter.isCrowdedOut(footprintBytes)) return false;
    // The head is nearly full, so seal it. If all its records are dead, that alone frees a segment.
    if (!log.fits(log.head, log.budget.maxRecordBytes)) log.seal(log.head);
    return this.inBudget(sizes.growthBytes(footprintBytes));
  }

  inBudget(bytes: number): boolean {
    this.schedule.beforeGrowth(bytes);
    return this.store.log.roomBytes >= bytes || this.schedule.makeRoom(bytes);
  }

  private inStore(hash: number, footprintBytes: number): boolean {
    return this.inIndex(this.store.index, hash) && this.inLog(footprintBytes);
  }
}
