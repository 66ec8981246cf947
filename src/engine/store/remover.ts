import * as record from '../log/record.js';
import { Key } from '../index/key.js';
import { type Address, NO_ADDRESS, offsetOf } from '../log/segment.js';
import type { RemoveReason } from '../../options/types.js';
import type { Tenant } from '../tenants/tenant.js';
import { keyOf } from './contents.js';
import type { Notifier } from './notifier.js';
import type { Store } from './store.js';
import type { Tags } from './tags.js';

/** The one way out for an entry, so that each removal is counted and reported exactly once. */
export class Remover {
  /** Each is told of an entry that is about to be removed. */
  readonly lossListeners = new Set<(tenant: Tenant, entry: Address, why: RemoveReason) => void>();
  private readonly key: Key;

  constructor(
    private readonly store: Store,
    private readonly tags: Tags,
    readonly notifier: Notifier,
  ) {
    this.key = new Key(store.hashKey);
  }

  remove(tenant: Tenant, entry: Address, hash: number, reason: RemoveReason): void {
    const { store } = this;
    const { totals } = store.tenants;
    if (reason === 'evicted') {
      tenant.evictions++;
      totals.evictions++;
    } else if (reason === 'expired') {
      tenant.expirations++;
      totals.expirations++;
    }
    if (this.lossListeners.size > 0) {
      for (const listener of this.lossListeners) listener(tenant, entry, reason);
    }
    this.report(tenant, entry, reason);
    if (store.flagsOf(entry) & record.TAGGED) this.tags.releaseEntry(tenant, entry);
    store.observer?.removed(tenant, hash, reason);
    store.unlink(tenant, entry, hash);
  }

  /** Queues the call of `onRemove` for an entry that is about to be removed or overwritten. */
  report(tenant: Tenant, entry: Address, reason: RemoveReason): void {
    const { notifier } = this;
    if (notifier.wantsRemovals) notifier.removed(tenant.id, keyOf(this.store, entry), reason);
  }

  /** Removes a key's entry, fresh or not, and returns whether it was fresh. */
  removeKey(tenant: Tenant, text: string): boolean {
    const { store } = this;
    const key = this.key.load(tenant, text);
    const entry = store.findKey(key);
    if (entry === NO_ADDRESS) {
      if (!key.isTooLarge) store.observer?.removed(tenant, key.hash, 'deleted');
      return false;
    }
    const lapse = this.lapseOf(tenant, entry);
    this.remove(tenant, entry, key.hash, lapse ?? 'deleted');
    return lapse === undefined;
  }

  /** Removes an entry that no read could return any more, and says whether it did. */
  removeIfGarbage(tenant: Tenant, entry: Address, now: number): boolean {
    const reason = this.garbageReason(tenant, entry, now);
    if (reason !== undefined) this.remove(tenant, entry, this.store.hashOf(entry), reason);
    return reason !== undefined;
  }

  garbageReason(tenant: Tenant, entry: Address, now: number): RemoveReason | undefined {
    const view = this.store.log.viewOf(entry);
    const at = offsetOf(entry);
    if (tenant.retired) return 'deleted';
    const mayBeInvalid = tenant.invalidBytes > 0 && record.flagsOf(view, at) & record.TAGGED;
    if (mayBeInvalid && this.tags.isInvalid(tenant, entry)) return 'deleted';
    return record.discardAtOf(view, at) <= now ? 'expired' : undefined;
  }

  /** Why `get` would not return an entry, if it would not. */
  lapseOf(tenant: Tenant, entry: Address): RemoveReason | undefined {
    const { log, clock } = this.store;
    if (!(this.store.flagsOf(entry) & record.PERISHABLE)) return undefined;
    const expiresAt = record.expiresAtOf(log.viewOf(entry), offsetOf(entry));
    const now = expiresAt === Infinity ? 0 : clock.poll();
    return this.garbageReason(tenant, entry, now) ?? (now < expiresAt ? undefined : 'expired');
  }
}
