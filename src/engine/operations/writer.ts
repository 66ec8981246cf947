/**
 * `set` and `touch`: what a call asks for, whether it is allowed, and who is told of it. Whatever can throw
 * (the codec, the clock) runs before anything changes. The inserter then changes the store.
 */
import type { Membership } from '../../options/bus.js';
import type { TenantSettings } from '../../options/settings.js';
import type { RejectReason, SetOptions } from '../../options/types.js';
import { closedError } from '../../support/errors.js';
import type { Encoded, ValueCodec } from '../../values/codec/value-codec.js';
import { Key } from '../index/key.js';
import { NO_ADDRESS } from '../log/segment.js';
import type { Remover } from '../store/remover.js';
import type { Store } from '../store/store.js';
import { addTagNames, MAX_TAGS, NO_TAGS, tagNamesOf } from '../store/tags.js';
import type { Tenant } from '../tenants/tenant.js';
import { MAX_ID_LENGTH } from '../tenants/tenants.js';
import { type Inserter, type Lifetime, lifetimeOf } from './inserter.js';
import type { Origin, WriteListeners } from './write-listeners.js';

/** The options of `set`, and those that only a load gives. */
export interface WriteOptions extends SetOptions {
  /** How long the entry is kept after it expires, to be served stale. */
  readonly graceMs?: number;
  /** Distinct tags, by the names under which they are stored. */
  readonly tagNames?: readonly string[];
}

export class Writer {
  /** Present only if a `set` removes its key from other processes' caches. */
  bus: Membership | undefined = undefined;

  private readonly key: Key;

  constructor(
    private readonly store: Store,
    private readonly codec: ValueCodec,
    private readonly remover: Remover,
    private readonly inserter: Inserter,
    private readonly writeListeners: WriteListeners,
  ) {
    this.key = new Key(store.hashKey);
  }

  /** A value as `set` takes it. This may run the user's code, which may throw, or change the cache. */
  encode(id: string, value: unknown): Encoded | RejectReason {
    if (value === undefined) return 'undefined-value';
    return this.codec.encode(value, this.inserter.maxEntryBytes, id);
  }

  set(
    id: string,
    key: string,
    value: Encoded | RejectReason,
    options: WriteOptions | undefined,
    origin: Origin,
  ): boolean {
    const { tenants } = this.store;
    if (this.store.isClosed) throw closedError();
    const known = tenants.find(id);
    const settings = known?.settings ?? tenants.defaults;
    const ttlMs = options?.ttl ?? settings.ttlMs;
    const lifetime = ttlMs === Infinity ? undefined : this.lifetime(ttlMs, options, settings);
    const tagNames = options === undefined ? NO_TAGS : this.tagNames(known, key, options);

    this.writeListeners.keyChanged(id, key, origin !== 'load');
    if (origin === 'call') this.bus?.send({ kind: 'key', tenant: id, key });
    const tenant = known ?? this.inserter.allocator.forTenant(id);
    if (tenant === undefined) {
      const why = id.length > MAX_ID_LENGTH ? 'tenant-too-large' : 'too-many-tenants';
      return this.refuse(tenant, id, key, why);
    }
    const loaded = this.key.load(tenant, key);
    let refusal: RejectReason | undefined;
    if (typeof value === 'string') refusal = value;
    else if (ttlMs <= 0 && !(ttlMs + (options?.graceMs ?? 0) > 0)) refusal = 'already-expired';
    else if (tagNames.length > MAX_TAGS) refusal = 'too-many-tags';
    else refusal = this.inserter.insert(tenant, loaded, value, tagNames, lifetime, undefined);
    if (refusal !== undefined) return this.refuse(tenant, id, key, refusal);
    tenant.sets++;
    tenants.totals.sets++;
    return true;
  }

  /** Gives a fresh entry a lifetime of `ttlMs`, which is above 0. Returns whether it is there afterwards. */
  touch(id: string, key: string, ttlMs: number): boolean {
    const { store, remover } = this;
    const now = store.clock.now();
    this.writeListeners.keyChanged(id, key, false);
    const tenant = store.tenants.find(id);
    if (tenant === undefined) return false;
    const loaded = this.key.load(tenant, key);
    store.observer?.touched?.(tenant, loaded.hash, ttlMs);
    const entry = store.findKey(loaded);
    if (entry === NO_ADDRESS || remover.removeIfGarbage(tenant, entry, now)) return false;
    if (remover.lapseOf(tenant, entry) !== undefined) return false;
    if (!store.isCutOff) return this.inserter.renew(tenant, loaded, entry, ttlMs);
    // A cache that is cut off answers that the key is absent. So remove it, or it would return with its old lifetime.
    remover.remove(tenant, entry, loaded.hash, 'deleted');
    return false;
  }

  private lifetime(
    ttlMs: number,
    options: WriteOptions | undefined,
    settings: TenantSettings,
  ): Lifetime {
    const slideMs = (options?.sliding ?? settings.isSliding) ? ttlMs : 0;
    return lifetimeOf(this.store.clock.now() + ttlMs, options?.graceMs ?? 0, slideMs);
  }

  private tagNames(
    tenant: Tenant | undefined,
    key: string,
    { tags = NO_TAGS, tagNames = NO_TAGS, keepTags }: WriteOptions,
  ): readonly string[] {
    if (tags.length > MAX_TAGS) return tags;
    const old = keepTags && tenant !== undefined ? this.store.find(tenant, key) : NO_ADDRESS;
    const isKept = old !== NO_ADDRESS && this.remover.lapseOf(tenant!, old) === undefined;
    return addTagNames(isKept ? tagNamesOf(this.store, old) : tagNames, tags);
  }

  /** A refused `set` leaves the key absent. */
  private refuse(tenant: Tenant | undefined, id: string, key: string, why: RejectReason): false {
    const { store, remover } = this;
    store.tenants.count(tenant, 'rejections');
    if (tenant !== undefined) remover.removeKey(tenant, key);
    remover.notifier.rejected(id, key, why);
    return false;
  }
}
