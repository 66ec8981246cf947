/**
 * `set`, `delete` and `touch`. Whatever can throw (the codec, the clock) runs before anything changes.
 * The old value is removed before room is made for the new one, so a refused `set` leaves neither.
 */
import type { ShadowQueues } from '../arbiter/shadow-queues.js';
import { SWEEP_STEP_RECORDS } from '../cleaner/cleaner.js';
import type { Schedule } from '../cleaner/schedule.js';
import type { Sweeper } from '../cleaner/sweeper.js';
import type { Encoded, ValueCodec } from '../codec/value-codec.js';
import * as record from '../log/record.js';
import { type Address, NO_ADDRESS, offsetOf } from '../log/segment.js';
import type { TenantSettings } from '../options/settings.js';
import type { RejectReason, RemoveReason, SetOptions } from '../options/types.js';
import type { Notifier } from '../store/notifier.js';
import type { Reaper } from '../store/reaper.js';
import type { Store } from '../store/store.js';
import { MAX_TAGS, trailerBytesFor } from '../store/tags.js';
import { closedError } from '../support/errors.js';
import { probe } from '../table/probe.js';
import type { Tenant } from '../tenants/tenant.js';
import { MAX_ID_LENGTH } from '../tenants/tenants.js';
import type { Changes } from './changes.js';
import { type Lifetime, lifetimeOf } from './lifetime.js';
import type { Room } from './room.js';
import type { Tagger } from './tagger.js';

const NO_TAGS: readonly string[] = [];

/** The options of `set`, and those that only the engine gives. */
export interface WriteOptions extends SetOptions {
  /** How long the entry is kept after it expires, to be served stale. */
  readonly graceMs?: number;
  /** The lifetime that a hit gives, if that is not the one that the entry starts with. */
  readonly slideMs?: number;
  /** Tags, by the names under which they are stored. */
  readonly tagNames?: readonly string[];
}

/** What an entry from a snapshot is ranked by. */
export interface History {
  readonly lastAccess: number;
  readonly accesses: number;
}

export class Writer {
  maxEntryBytes = 0;

  constructor(
    private readonly store: Store,
    private readonly codec: ValueCodec,
    private readonly reaper: Reaper,
    private readonly room: Room,
    private readonly tagger: Tagger,
    private readonly shadows: ShadowQueues,
    private readonly sweeper: Sweeper,
    private readonly schedule: Schedule,
    private readonly changes: Changes,
    private readonly notifier: Notifier,
  ) {}

  set(id: string, key: string, value: unknown, options: SetOptions | undefined): boolean {
    return this.write(id, key, this.encode(id, value), options, true);
  }

  encode(id: string, value: unknown): Encoded | RejectReason {
    return value === undefined
      ? 'undefined-value'
      : this.codec.encode(value, this.maxEntryBytes, id);
  }

  /** `isChange` says that the value is newer than any that is being loaded or restored. */
  write(
    id: string,
    key: string,
    encoded: Encoded | RejectReason,
    options: WriteOptions | undefined,
    isChange: boolean,
  ): boolean {
    const { tenants } = this.store;
    if (this.store.isClosed) throw closedError();
    const known = tenants.find(id);
    const settings = known?.settings ?? tenants.defaults;
    const ttlMs = options?.ttl ?? settings.ttlMs;
    const lifetime = ttlMs === Infinity ? undefined : this.lifetime(ttlMs, options, settings);
    const names = options === undefined ? NO_TAGS : this.tagNames(known, key, options);

    if (isChange) this.changes.keyChanged(id, key);
    const tenant = known ?? (id.length > MAX_ID_LENGTH ? undefined : this.admit(id));
    let refusal: RejectReason | undefined;
    if (tenant === undefined)
      refusal = id.length > MAX_ID_LENGTH ? 'tenant-too-large' : 'too-many-tenants';
    else if (typeof encoded === 'string') refusal = encoded;
    else if (ttlMs <= 0 && !(ttlMs + (options?.graceMs ?? 0) > 0)) refusal = 'already-expired';
    else if (names.length > MAX_TAGS) refusal = 'too-many-tags';
    else {
      tenants.beginWrite(tenant);
      refusal = this.put(tenant, key, encoded, names.length > 0 ? names : undefined, lifetime);
      tenants.endWrite(tenant);
    }

    if (refusal === undefined) {
      tenant!.sets++;
      tenants.totals.sets++;
    } else {
      this.refuse(tenant, id, key, refusal);
    }
    this.notifier.flush();
    return refusal === undefined;
  }

  /** Stores an entry from a snapshot under a key that is absent. It is no set, no access and no rejection. */
  restore(
    tenant: Tenant,
    key: string,
    value: Encoded,
    names: readonly string[] | undefined,
    lifetime: Lifetime | undefined,
    history: History,
  ): boolean {
    const { tenants } = this.store;
    tenants.beginWrite(tenant);
    const refusal = this.put(tenant, key, value, names, lifetime, history);
    tenants.endWrite(tenant);
    return refusal === undefined;
  }

  delete(id: string, key: string): boolean {
    this.changes.keyChanged(id, key);
    return this.remove(id, key);
  }

  /** Like `delete`, but loads and restores go on. */
  remove(id: string, key: string): boolean {
    const tenant = this.store.tenants.find(id);
    const wasThere = tenant !== undefined && this.removeKey(tenant, key);
    this.notifier.flush();
    return wasThere;
  }

  /** Gives the fresh entry at `entry`, whose key is in the probe, a new lifetime. */
  touch(entry: Address, key: string, ttlMs: number): boolean {
    const { store } = this;
    const expiresAt = store.clock.now() + ttlMs;
    const tenant = store.ownerOf(entry);
    const view = store.log.viewOf(entry);
    const at = offsetOf(entry);
    const slideMs = record.slideMsOf(view, at) > 0 ? ttlMs : 0;
    const lifetime = lifetimeOf(expiresAt, record.graceMsOf(view, at), slideMs);
    store.access(tenant, view, at, 0);
    const hasField = record.flagsOf(view, at) & record.MORTAL || expiresAt === Infinity;
    const touched = hasField ? entry : this.addLifetimeField(tenant, entry, key);
    if (touched !== NO_ADDRESS) this.setLifetime(touched, lifetime);
    this.notifier.flush();
    return touched !== NO_ADDRESS;
  }

  /** Adds a tenant, unless every place is taken. */
  admit(id: string): Tenant | undefined {
    const { tenants, clock } = this.store;
    const tenant = tenants.admit(id);
    if (tenant !== undefined) return tenant;
    // A tenant whose entries have all expired only seems to hold something.
    const now = clock.poll();
    this.sweeper.startRound(now);
    this.sweeper.continueRound(now, SWEEP_STEP_RECORDS);
    return tenants.admit(id);
  }

  private lifetime(
    ttlMs: number,
    options: WriteOptions | undefined,
    settings: TenantSettings,
  ): Lifetime {
    const slideMs = options?.slideMs ?? ((options?.sliding ?? settings.isSliding) ? ttlMs : 0);
    return lifetimeOf(this.store.clock.now() + ttlMs, options?.graceMs ?? 0, slideMs);
  }

  private tagNames(
    tenant: Tenant | undefined,
    key: string,
    { tags = NO_TAGS, tagNames = NO_TAGS, keepTags }: WriteOptions,
  ): readonly string[] {
    if (tags.length > MAX_TAGS) return tags;
    const old = keepTags && tenant !== undefined ? this.store.find(tenant, key) : NO_ADDRESS;
    const isKept = old !== NO_ADDRESS && this.lapseOf(tenant!, old) === undefined;
    const names = isKept ? this.tagger.namesOn(old) : tagNames;
    return tags.length === 0 ? names : this.tagger.namesOf(tags, names);
  }

  private put(
    tenant: Tenant,
    key: string,
    value: Encoded,
    names: readonly string[] | undefined,
    lifetime: Lifetime | undefined,
    history?: History,
  ): RejectReason | undefined {
    const { store } = this;
    if (!store.loadProbe(tenant, key)) return 'key-too-large';
    const mark = store.beginChange(probe.hash);
    try {
      return this.putProbe(tenant, key, value, names, lifetime, history);
    } finally {
      store.endChange(mark);
    }
  }

  private putProbe(
    tenant: Tenant,
    key: string,
    value: Encoded,
    names: readonly string[] | undefined,
    lifetime: Lifetime | undefined,
    history: History | undefined,
  ): RejectReason | undefined {
    const { store } = this;
    const payloadBytes =
      probe.lengthBytes + value.lengthBytes + (names ? trailerBytesFor(names.length) : 0);
    if (payloadBytes > this.maxEntryBytes) return 'entry-too-large';
    const features = value.kind | probe.form | (lifetime?.flag ?? 0) | (names ? record.TAGGED : 0);
    const flags = store.shapes.flagsFor(features, payloadBytes);
    const footprintBytes = store.shapes.footprintBytes(flags, payloadBytes);
    if (tenant.roster !== undefined && this.canNeverFit(tenant, footprintBytes, names))
      return 'over-limit';

    const old = store.findProbe(tenant);
    let entry = old;
    if (old !== NO_ADDRESS && this.canOverwrite(tenant, old, flags, footprintBytes)) {
      this.notifier.removed(tenant.id, key, 'replaced');
      store.overwrite(tenant, old, flags, value);
    } else {
      const accesses =
        history?.accesses ??
        (old === NO_ADDRESS
          ? this.shadows.firstAccesses(tenant, probe.hash)
          : this.displace(tenant, old));
      const prepared = names
        ? this.tagger.prepare(tenant, key, names, payloadBytes, footprintBytes)
        : this.room.forRecord(tenant, probe.hash, footprintBytes);
      if (typeof prepared === 'string') return prepared;
      entry = store.insert(tenant, flags, value, prepared, accesses, history?.lastAccess);
    }
    if (lifetime !== undefined) this.setLifetime(entry, lifetime);
    store.watcher?.wrote(tenant, probe.hash, entry);
    return undefined;
  }

  private canNeverFit(tenant: Tenant, footprintBytes: number, names = NO_TAGS): boolean {
    const chargeBytes = footprintBytes + tenant.entryChargeBytes + this.tagger.chargeBytes(names);
    return chargeBytes > tenant.settings.limitBytes;
  }

  private canOverwrite(
    tenant: Tenant,
    old: Address,
    flags: number,
    footprintBytes: number,
  ): boolean {
    return this.store.canOverwrite(old, flags, footprintBytes) && !this.lapseOf(tenant, old);
  }

  /** Removes the old value of the key in the probe, and returns its accesses. */
  private displace(tenant: Tenant, old: Address): number {
    const accesses = record.accessesOf(this.store.log.viewOf(old), offsetOf(old));
    this.reaper.remove(tenant, old, probe.hash, this.lapseOf(tenant, old) ?? 'replaced');
    return accesses;
  }

  private refuse(tenant: Tenant | undefined, id: string, key: string, why: RejectReason): void {
    this.store.tenants.totals.rejections++;
    if (tenant !== undefined) {
      tenant.rejections++;
      this.removeKey(tenant, key);
    }
    this.notifier.rejected(id, key, why);
  }

  /** Returns whether `get` would have found it. */
  private removeKey(tenant: Tenant, key: string): boolean {
    const { store } = this;
    if (!store.loadProbe(tenant, key)) return false;
    const entry = store.findProbe(tenant);
    if (entry === NO_ADDRESS) {
      store.watcher?.removed(tenant, probe.hash, 'deleted');
      return false;
    }
    const lapse = this.lapseOf(tenant, entry);
    this.reaper.remove(tenant, entry, probe.hash, lapse ?? 'deleted');
    return lapse === undefined;
  }

  /** Why `get` would not return an entry, if it would not. */
  private lapseOf(tenant: Tenant, entry: Address): RemoveReason | undefined {
    const { log, clock } = this.store;
    if (!(this.store.flagsOf(entry) & record.PERISHABLE)) return undefined;
    const expiresAt = record.expiresAtOf(log.viewOf(entry), offsetOf(entry));
    const now = expiresAt === Infinity ? 0 : clock.poll();
    return (
      this.reaper.garbageReason(tenant, entry, now) ?? (now < expiresAt ? undefined : 'expired')
    );
  }

  /** Returns the entry's new address. With no room it is removed, rather than left to live too long. */
  private addLifetimeField(tenant: Tenant, entry: Address, key: string): Address {
    const { store } = this;
    const view = store.log.viewOf(entry);
    const payloadBytes = record.payloadBytesOf(view, offsetOf(entry));
    const flags = store.shapes.flagsFor(store.flagsOf(entry) | record.EXPIRES, payloadBytes);
    const footprintBytes = store.shapes.footprintBytes(flags, payloadBytes);
    const extraBytes = footprintBytes - record.footprintOf(view, offsetOf(entry));
    const hasRoom = this.room.underLimit(tenant, extraBytes) && this.room.inLog(footprintBytes);
    const current = store.find(tenant, key);
    if (current === NO_ADDRESS) return NO_ADDRESS;
    if (hasRoom) return store.reshape(store.log.head, current, flags);
    this.reaper.remove(tenant, current, probe.hash, 'deleted');
    return NO_ADDRESS;
  }

  private setLifetime(entry: Address, { expiresAt, discardAt, slideMs }: Lifetime): void {
    this.store.setLifetime(entry, expiresAt, discardAt, slideMs);
    this.schedule.expectGarbage(discardAt);
  }
}
