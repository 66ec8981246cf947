/**
 * The removals that a program asks for: `delete`, `invalidateTag`, `clear` and `removeTenant`, made here or
 * heard from the bus. Each takes effect at once, and leaves the sweeper to free what it took away.
 */
import type { Membership, Removal } from '../../options/bus.js';
import type { InvalidateListener } from '../../options/types.js';
import type { Arbiter } from '../arbiter/arbiter.js';
import type { Schedule } from '../cleaner/schedule.js';
import { SWEEP_STEP_RECORDS, type Sweeper } from '../cleaner/sweeper.js';
import type { Remover } from '../store/remover.js';
import type { Store } from '../store/store.js';
import { tagName, type Tags } from '../store/tags.js';
import type { Tenant } from '../tenants/tenant.js';
import type { Origin, WriteListeners } from './write-listeners.js';

/** A clear sweeps at once only a log of few records: this many, and some for each entry that it took away. */
const SWEPT_RECORDS = 256;
const SWEPT_PER_CLEARED = 16;
const MAX_SWEPT_RECORDS = 2 * SWEEP_STEP_RECORDS;
/**
 * A cleared tenant's old slot is taken until its records are swept. While many are, each clear sweeps this
 * share of the log, so that a round ends before slots run out.
 */
const SWEPT_SHARE_FOR_SLOTS = 2 ** -14;

export class Removals {
  /** Present only with the option `bus`. */
  bus: Membership | undefined = undefined;
  /** The listeners of `onInvalidate`, by tenant. */
  private readonly watchers = new Map<string, Set<InvalidateListener>>();

  constructor(
    private readonly store: Store,
    private readonly tags: Tags,
    private readonly remover: Remover,
    private readonly arbiter: Arbiter,
    private readonly sweeper: Sweeper,
    private readonly schedule: Schedule,
    private readonly writeListeners: WriteListeners,
  ) {
    store.tenants.onRenew = (tenant) => this.startAfresh(tenant);
  }

  /** For a key, or a tenant that is removed, returns whether it was there. */
  apply(removal: Removal, origin: Origin): boolean {
    if (origin === 'call') this.bus?.send(removal);
    if (removal.kind !== 'key' && isAskedFor(origin)) this.tellWatchers(removal);
    switch (removal.kind) {
      case 'key':
        return this.delete(removal.tenant, removal.key, origin);
      case 'tag':
        return this.invalidateTag(removal.tenant, tagName(removal.tag), origin);
      case 'clear':
        return this.clear(removal.tenant, false);
      case 'tenant':
        return this.clear(removal.tenant, true);
      case 'all':
        return this.clear(undefined, false, removal.isFirstContact);
    }
  }

  /** Returns a function that ends the watch. */
  watch(id: string, listener: InvalidateListener): () => void {
    const listeners = this.watchers.get(id) ?? new Set();
    const watcher: InvalidateListener = (tag) => listener(tag);
    this.watchers.set(id, listeners.add(watcher));
    return () => {
      if (listeners.delete(watcher) && listeners.size === 0) this.watchers.delete(id);
    };
  }

  private tellWatchers(removal: Removal): void {
    const { watchers } = this;
    const tag = removal.kind === 'tag' ? removal.tag : undefined;
    const concerned = removal.kind === 'all' ? watchers.values() : [watchers.get(removal.tenant)];
    for (const listeners of concerned) {
      for (const listener of listeners ?? []) this.remover.notifier.enqueue(() => listener(tag));
    }
  }

  private delete(id: string, key: string, origin: Origin): boolean {
    const { tenants } = this.store;
    this.writeListeners.keyChanged(id, key, origin !== 'load');
    const tenant = tenants.find(id);
    const wasThere = tenant !== undefined && this.remover.removeKey(tenant, key);
    if (wasThere && isAskedFor(origin)) tenants.count(tenant, 'deletes');
    return wasThere;
  }

  private invalidateTag(id: string, name: string, origin: Origin): boolean {
    const { tenants } = this.store;
    const tenant = tenants.find(id);
    if (isAskedFor(origin)) tenants.count(tenant, 'invalidations');
    this.writeListeners.tagInvalidated(id, name);
    if (tenant === undefined) return false;
    this.arbiter.forecaster?.tagInvalidated(tenant, name);
    const wasThere = this.tags.invalidate(tenant, name);
    if (wasThere) this.schedule.expectGarbage(0);
    return wasThere;
  }

  /** Clears one tenant, or all. With `forgets`, the tenant's settings and counters go too. */
  private clear(id: string | undefined, forgets: boolean, isFirstContact = false): boolean {
    const { tenants, compression } = this.store;
    this.freeSlots();
    const tenant = id === undefined ? undefined : tenants.find(id);
    const wasThere = tenant?.joined ?? false;
    const { entries } = tenants;
    this.writeListeners.tenantCleared(id, isFirstContact);
    if (id !== undefined && tenant === undefined) return false;

    if (tenant === undefined) tenants.clearAll();
    else tenants.clear(tenant);
    compression?.forget(tenant);
    if (tenant !== undefined && forgets) tenants.remove(tenant);
    this.arbiter.reconsider();
    this.sweepCleared(entries - tenants.entries);
    return wasThere;
  }

  /** Drops what other parts know of a cleared tenant's old entries. */
  private startAfresh(tenant: Tenant): void {
    const { tenants, idle } = this.store;
    idle?.forget(tenant);
    this.arbiter.forecaster?.tenantCleared(tenant);
    tenants.setOwnHashes(tenant, undefined);
  }

  /** Sweeps now if that is in proportion to the call's own work. Otherwise the cleaner does it later. */
  private sweepCleared(entries: number): void {
    const { index, clock } = this.store;
    if (this.sweeper.disownedBytes === 0) return;
    const mostRecords = Math.min(SWEPT_RECORDS + SWEPT_PER_CLEARED * entries, MAX_SWEPT_RECORDS);
    if (index.count <= mostRecords) this.sweeper.step(clock.poll(), Infinity);
    this.schedule.expectGarbage(0);
  }

  /** A loop of clears gives the cleaner no turn, and each leaves a stand-in that holds a slot until it is swept. */
  private freeSlots(): void {
    const { tenants, index, clock } = this.store;
    if (tenants.standInLoad > 1 / 2)
      this.sweeper.step(clock.poll(), SWEPT_RECORDS + SWEPT_SHARE_FOR_SLOTS * index.count);
    while (tenants.standInLoad > 1) this.sweeper.step(clock.poll(), SWEEP_STEP_RECORDS);
  }
}

/** Whether a user asked for a removal, here or in another process. The rest is housekeeping. */
function isAskedFor(origin: Origin): boolean {
  return origin === 'call' || origin === 'bus';
}
