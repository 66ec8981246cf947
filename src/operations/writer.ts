/**
 * `set`, `delete` and `touch`. Whatever can throw (the codec, the clock) runs before anything changes.
 * The old value is removed before room is made for the new one, so a refused `set` leaves neither.
 */
import type { ShadowQueues } from '../arbiter/shadow-queues.js';
import { SWEEP_STEP_RECORDS } from '../cleaner/cleaner.js';
import type { Schedule } from '../cleaner/schedule.js';
import type { Sweeper } from '../cleaner/sweeper.js';
import type { Encoded, ValueCodec } from '../codec/value-codec.js';
import type { Loads } from '../loading/loads.js';
import * as record from '../log/record.js';
import { type Address, NO_ADDRESS, offsetOf } from '../log/segment.js';
import type { RejectReason, RemoveReason } from '../options/types.js';
import type { Reaper } from '../store/reaper.js';
import type { Store } from '../store/store.js';
import { encodeTrailer, MAX_TAGS, trailerBytesFor, weightFor } from '../store/tags.js';
import { closedError } from '../support/errors.js';
import type { Notifier } from '../support/notifier.js';
import { probe } from '../table/probe.js';
import type { Tenant } from '../tenants/tenant.js';
import { MAX_ID_LENGTH } from '../tenants/tenants.js';
import type { Room } from './room.js';
import type { Tagger } from './tagger.js';

const NO_TAGS: readonly string[] = [];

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
    private readonly loads: Loads,
    private readonly notifier: Notifier,
  ) {}

  /** `graceMs` is how long the entry is kept after it expires, to be served stale. */
  set(
    id: string,
    key: string,
    value: unknown,
    ttlMs?: number,
    tags = NO_TAGS,
    graceMs = 0,
  ): boolean {
    const { tenants, clock } = this.store;
    const encoded =
      value === undefined ? 'undefined-value' : this.codec.encode(value, this.maxEntryBytes);
    if (this.store.isClosed) throw closedError();
    const known = tenants.find(id);
    ttlMs ??= (known?.settings ?? tenants.defaults).ttlMs;
    const expiresAt = ttlMs === Infinity ? Infinity : clock.now() + ttlMs;

    this.loads.forgetKey(id, key);
    const tenant = known ?? (id.length > MAX_ID_LENGTH ? undefined : this.admit(id));
    let refusal: RejectReason | undefined;
    if (tenant === undefined)
      refusal = id.length > MAX_ID_LENGTH ? 'tenant-too-large' : 'too-many-tenants';
    else if (typeof encoded === 'string') refusal = encoded;
    else if (ttlMs <= 0) refusal = 'already-expired';
    else if (tags.length > MAX_TAGS) refusal = 'too-many-tags';
    else {
      tenants.beginWrite(tenant);
      refusal = this.put(tenant, key, encoded, tags, expiresAt, expiresAt + graceMs);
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

  delete(id: string, key: string): boolean {
    this.loads.forgetKey(id, key);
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
    const isGraced =
      record.flagsOf(view, at) & record.GRACED && record.expiresAtOf(view, at) < Infinity;
    const graceMs = isGraced ? record.discardAtOf(view, at) - record.expiresAtOf(view, at) : 0;
    store.access(tenant, view, at, 0);
    const hasField = record.flagsOf(view, at) & record.MORTAL || expiresAt === Infinity;
    const touched = hasField ? entry : this.addLifetimeField(tenant, entry, key);
    if (touched !== NO_ADDRESS) this.setLifetime(touched, expiresAt, expiresAt + graceMs);
    this.notifier.flush();
    return touched !== NO_ADDRESS;
  }

  private put(
    tenant: Tenant,
    key: string,
    value: Encoded,
    tags: readonly string[],
    expiresAt: number,
    discardAt: number,
  ): RejectReason | undefined {
    const { store } = this;
    if (!probe.load(key, tenant.slot, 0, store.hashKey)) return 'key-too-large';
    const { hash } = probe;
    // In this order, the processor waits for the two tables at once.
    let accesses = Math.min(this.shadows.recall(hash) + 1, record.MAX_ACCESSES);
    const old = store.findProbe(tenant);
    const names = tags.length === 0 ? tags : this.tagger.namesOf(tags);
    const payloadBytes = probe.lengthBytes + value.lengthBytes + trailerBytesFor(names.length);
    if (payloadBytes > this.maxEntryBytes) return 'entry-too-large';
    const lifetime =
      expiresAt === Infinity ? 0 : discardAt > expiresAt ? record.GRACED : record.EXPIRES;
    const tagged = names.length === 0 ? 0 : record.TAGGED;
    const flags = store.shapes.flagsFor(value.kind | probe.form | lifetime | tagged, payloadBytes);
    const footprintBytes = store.shapes.footprintBytes(flags, payloadBytes);
    const chargeBytes = tenant.entryChargeBytes + (tagged && this.tagger.chargeBytes(names));
    if (footprintBytes + chargeBytes > tenant.settings.limitBytes) return 'over-limit';

    if (old !== NO_ADDRESS) {
      const reason = this.reasonFor(tenant, old, 'replaced');
      if (reason === 'replaced' && store.canOverwrite(old, flags, footprintBytes)) {
        this.notifier.removed(tenant.id, key, reason);
        store.overwrite(tenant, old, flags, value);
        if (lifetime) this.setLifetime(old, expiresAt, discardAt);
        return undefined;
      }
      accesses = record.accessesOf(store.log.viewOf(old), offsetOf(old));
      this.reaper.remove(tenant, old, hash, reason);
    }

    const weight = weightFor(payloadBytes);
    const references = tagged ? this.tagger.acquire(tenant, names, weight) : undefined;
    if (typeof references === 'string') return references;
    const refusal = this.room.forRecord(tenant, hash, footprintBytes);
    if (refusal !== undefined) {
      if (references) this.tagger.release(tenant, references, weight);
      return refusal;
    }
    // The names of the tags have been through the probe.
    if (references) store.find(tenant, key);
    const trailer = references && encodeTrailer(references);
    const entry = store.insert(tenant, flags, value, trailer, accesses);
    if (lifetime) this.setLifetime(entry, expiresAt, discardAt);
    return undefined;
  }

  private admit(id: string): Tenant | undefined {
    const { tenants, clock } = this.store;
    const tenant = tenants.admit(id);
    if (tenant !== undefined) return tenant;
    // A tenant whose entries have all expired only seems to hold something.
    const now = clock.poll();
    this.sweeper.startRound(now);
    this.sweeper.continueRound(now, SWEEP_STEP_RECORDS);
    return tenants.admit(id);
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
    const entry = this.store.find(tenant, key);
    if (entry === NO_ADDRESS) return false;
    const reason = this.reasonFor(tenant, entry, 'replaced');
    const wasLive = reason === 'replaced';
    this.reaper.remove(tenant, entry, probe.hash, wasLive ? 'deleted' : reason);
    return wasLive;
  }

  /** Why an entry leaves: `ifLive`, unless it had already expired or been invalidated. */
  private reasonFor(tenant: Tenant, entry: Address, ifLive: RemoveReason): RemoveReason {
    const { log, clock } = this.store;
    const expiresAt = record.expiresAtOf(log.viewOf(entry), offsetOf(entry));
    const now = expiresAt === Infinity ? 0 : clock.poll();
    return this.reaper.garbageReason(tenant, entry, now) ?? (now < expiresAt ? ifLive : 'expired');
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

  private setLifetime(entry: Address, expiresAt: number, discardAt: number): void {
    this.store.setLifetime(entry, expiresAt, discardAt);
    this.schedule.expectGarbage(discardAt);
  }
}
