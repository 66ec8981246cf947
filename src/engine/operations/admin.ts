/** Changes the settings of a running cache: a tenant's, the policy and the capacity. Each checks before it changes anything. */
import type { Arbiter } from '../arbiter/arbiter.js';
import type { Cleaner } from '../cleaner/cleaner.js';
import type { Schedule } from '../cleaner/schedule.js';
import { MAX_PAYLOAD_BYTES } from '../log/record.js';
import { resolveTenant } from '../../options/settings.js';
import type { TenantOptions } from '../../options/types.js';
import type { SharingPolicy } from '../../policies/sharing/sharing-policy.js';
import type { Compression } from '../store/compression.js';
import { hashesOf } from '../store/hashes.js';
import { HASH_ONLY, type Store } from '../store/store.js';
import { describe, outOfRange, withCode } from '../../support/errors.js';
import { spareNoBuffers } from '../../support/free-buffer.js';
import { HashIndex } from '../index/hash-index.js';
import type { Tenant } from '../tenants/tenant.js';
import { MAX_ID_LENGTH } from '../tenants/tenants.js';
import type { Inserter } from './inserter.js';
import type { Allocator } from './allocator.js';

const DEFAULT_MAX_ENTRY_SHARE = 1 / 8;
/** Even an empty cache has no room for much more. */
const MAX_ENTRY_SHARE = 3 / 4;

export class Admin {
  constructor(
    private readonly store: Store,
    private readonly arbiter: Arbiter,
    private readonly cleaner: Cleaner,
    private readonly schedule: Schedule,
    private readonly allocator: Allocator,
    private readonly inserter: Inserter,
    private readonly newCompression: () => Compression,
    private readonly fixedMaxEntryBytes: number | undefined,
  ) {
    this.divideCapacity();
    if (store.tenants.defaults.isCompressed) store.compression = newCompression();
  }

  configureTenant(id: string, options: TenantOptions): void {
    const { tenants, log } = this.store;
    if (id.length > MAX_ID_LENGTH)
      throw outOfRange('tenant', `at most ${MAX_ID_LENGTH} characters`, id);
    const current = tenants.find(id)?.settings ?? tenants.defaults;
    const settings = resolveTenant(`tenant ${describe(id)}`, options, current);
    const reservedBytes = tenants.reservedBytes - current.reservedBytes + settings.reservedBytes;
    checkReservations(
      `reserved of tenant ${describe(id)}`,
      reservedBytes,
      log.budget.capacityBytes,
    );
    const tenant = tenants.find(id) ?? this.allocator.forTenant(id);
    if (tenant === undefined) {
      throw outOfRange(
        'the number of tenants',
        `at most ${tenants.maxCount}`,
        tenants.maxCount + 1,
      );
    }

    if (settings.isCompressed) this.store.compression ??= this.newCompression();
    else this.store.compression?.stop(tenant);
    if (settings.limitBytes === Infinity) tenants.setOwnHashes(tenant, undefined);
    tenants.configure(tenant, { ...settings, limitBytes: Infinity });
    this.arbiter.reconsider();
    if (settings.limitBytes < Infinity && tenant.ownHashes === undefined)
      this.collectOwnHashes(tenant);
    tenants.configure(tenant, settings);
    this.arbiter.limiter.makeRoom(tenant, 0);
  }

  setSharing(policy: SharingPolicy): void {
    // A pass may be using a table that the new policy frees.
    this.cleaner.runner.cancel();
    this.arbiter.adopt(policy);
  }

  resize(capacityBytes: number): void {
    const { cleaner } = this;
    const { log, tenants } = this.store;
    const { budget } = log;
    checkReservations('capacity', tenants.reservedBytes, capacityBytes);
    if (capacityBytes === budget.capacityBytes) return;
    if (capacityBytes < budget.capacityBytes) spareNoBuffers();
    cleaner.runner.cancel();
    log.resize(capacityBytes);
    this.divideCapacity();
    log.pool.trim();
    cleaner.isShrinking = true;
    this.schedule.afterResize();
  }

  private divideCapacity(): void {
    const { arbiter, cleaner } = this;
    const { budget } = this.store.log;
    const { capacityBytes } = budget;
    arbiter.resize();
    cleaner.runner.resize(cleaner.planner.fixedSegmentsPerPass);
    budget.setAsideBytes = arbiter.shadows.setAsideBytes + cleaner.runner.setAsideBytes;
    const maxEntryBytes = this.fixedMaxEntryBytes ?? capacityBytes * DEFAULT_MAX_ENTRY_SHARE;
    this.inserter.maxEntryBytes = Math.min(
      maxEntryBytes,
      capacityBytes * MAX_ENTRY_SHARE,
      MAX_PAYLOAD_BYTES,
    );
  }

  private collectOwnHashes(tenant: Tenant): void {
    const { store, allocator } = this;
    const ownHashes = new HashIndex(store.log.budget);
    store.tenants.setOwnHashes(tenant, ownHashes);
    for (const hash of hashesOf(store, tenant)) {
      // Making room may evict, so the entries are counted again each time.
      for (let added = 0; added < store.withHash(tenant, hash).length;) {
        if (!ownHashes.isFull(hash)) {
          ownHashes.insert(hash, HASH_ONLY);
          added++;
        } else if (!allocator.inIndex(ownHashes, hash)) {
          // Guarantees leave no room, but the index needs every hash. So it grows over budget, and later writes
          // make up for it.
          ownHashes.grow(hash);
        }
      }
    }
    store.log.pool.trim();
  }
}

function checkReservations(name: string, reservedBytes: number, capacityBytes: number): void {
  if (reservedBytes <= capacityBytes) return;
  const message = `${name} must leave reservations within capacity; got ${reservedBytes} bytes reserved of ${capacityBytes}`;
  throw withCode('ERR_MEMSHARE_OVER_RESERVED', new RangeError(message));
}
