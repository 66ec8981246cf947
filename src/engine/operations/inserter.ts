/**
 * Puts an entry that has been accepted into the store: over its old value if it can, and otherwise in
 * room that it makes. The old value is removed first, so if there is no room, the key is left absent.
 */
import type { RejectReason } from '../../options/types.js';
import { isWide } from '../../values/codec/text.js';
import type { Encoded } from '../../values/codec/value-codec.js';
import type { ShadowQueues } from '../arbiter/shadow-queues.js';
import type { Schedule } from '../cleaner/schedule.js';
import { HashIndex } from '../index/hash-index.js';
import { Key } from '../index/key.js';
import * as record from '../log/record.js';
import { type Address, NO_ADDRESS, offsetOf } from '../log/segment.js';
import type { CompressedWrite } from '../store/compression.js';
import type { Remover } from '../store/remover.js';
import type { Store } from '../store/store.js';
import { NO_WEIGHT, type Tags, weightFor } from '../store/tags.js';
import { NO_REFERENCES, type TagReference, trailerBytesFor } from '../store/trailer.js';
import { INDEX_CHARGE_BYTES, type Tenant } from '../tenants/tenant.js';
import type { Allocator } from './allocator.js';

export interface Lifetime {
  /** The record's flag for the fields that it needs. */
  readonly flag: number;
  readonly expiresAt: number;
  readonly discardAt: number;
  readonly slideMs: number;
}

/** `graceMs` is how long the entry is kept after it expires, and `slideMs` what a hit gives it, or 0. */
export function lifetimeOf(expiresAt: number, graceMs: number, slideMs: number): Lifetime {
  const flag = slideMs > 0 ? record.SLIDING : graceMs > 0 ? record.GRACED : record.EXPIRES;
  return { flag, expiresAt, discardAt: expiresAt + graceMs, slideMs };
}

/** What an entry from a snapshot is ranked by. */
export interface History {
  readonly lastAccess: number;
  readonly accesses: number;
}

export class Inserter {
  maxEntryBytes = 0;

  private readonly tagKey: Key;

  constructor(
    private readonly store: Store,
    private readonly tags: Tags,
    private readonly remover: Remover,
    readonly allocator: Allocator,
    private readonly shadows: ShadowQueues,
    private readonly schedule: Schedule,
  ) {
    this.tagKey = new Key(store.hashKey);
  }

  /** Returns why the entry was not stored, or `undefined`. */
  insert(
    tenant: Tenant,
    key: Key,
    value: Encoded,
    tagNames: readonly string[],
    lifetime: Lifetime | undefined,
    history: History | undefined,
  ): RejectReason | undefined {
    const { store } = this;
    if (key.isTooLarge) return 'key-too-large';
    if (payloadBytesFor(key, value, tagNames) > this.maxEntryBytes) return 'entry-too-large';
    const compressed = tenant.settings.isCompressed
      ? store.compression!.compress(tenant, value)
      : undefined;
    store.tenants.beginWrite(tenant);
    // A tenant with a limit needs an index of its own hashes. If it has none it holds nothing, so an empty one
    // is right.
    if (tenant.settings.limitBytes < Infinity && tenant.ownHashes === undefined)
      store.tenants.setOwnHashes(tenant, new HashIndex(store.log.budget));
    const mark = store.beginChange(key.hash);
    try {
      return this.place(
        tenant,
        key,
        compressed?.value ?? value,
        tagNames,
        lifetime,
        history,
        compressed,
      );
    } finally {
      store.endChange(mark);
      compressed?.finish();
      store.tenants.endWrite(tenant);
    }
  }

  /** Gives the key's fresh entry a new lifetime. Returns false if the entry was lost for lack of room. */
  renew(tenant: Tenant, key: Key, entry: Address, ttlMs: number): boolean {
    const { store } = this;
    const expiresAt = store.clock.now() + ttlMs;
    const view = store.log.viewOf(entry);
    const at = offsetOf(entry);
    const slideMs = record.slideMsOf(view, at) > 0 ? ttlMs : 0;
    const lifetime = lifetimeOf(expiresAt, record.graceMsOf(view, at), slideMs);
    store.access(tenant, view, at, 0);
    const hasField = record.flagsOf(view, at) & record.MORTAL || expiresAt === Infinity;
    const renewed = hasField ? entry : this.addLifetimeField(tenant, key, entry);
    if (renewed !== NO_ADDRESS) this.setLifetime(renewed, lifetime);
    return renewed !== NO_ADDRESS;
  }

  private place(
    tenant: Tenant,
    key: Key,
    value: Encoded,
    tagNames: readonly string[],
    lifetime: Lifetime | undefined,
    history: History | undefined,
    compressed: CompressedWrite | undefined,
  ): RejectReason | undefined {
    const { store } = this;
    const isTagged = tagNames.length > 0;
    const payloadBytes = payloadBytesFor(key, value, tagNames);
    const features = value.kind | key.form | (lifetime?.flag ?? 0) | (isTagged ? record.TAGGED : 0);
    const flags = store.sizes.flagsFor(features, payloadBytes);
    const footprintBytes = store.sizes.footprintBytes(flags, payloadBytes);
    if (
      tenant.ownHashes !== undefined &&
      this.canNeverFit(tenant, footprintBytes + (compressed?.leastChargeBytes ?? 0), tagNames)
    )
      return 'over-limit';

    const old = store.findKey(key);
    let entry = old;
    if (
      old !== NO_ADDRESS &&
      !compressed?.wantsGrowth &&
      this.canOverwrite(tenant, old, flags, footprintBytes)
    ) {
      this.remover.report(tenant, old, 'replaced');
      store.overwrite(tenant, old, flags, value);
    } else {
      const accesses =
        history?.accesses ??
        (old === NO_ADDRESS
          ? this.shadows.firstAccesses(tenant, key.hash)
          : this.displace(tenant, key, old));
      if (compressed?.wantsGrowth) compressed.growDictionary();
      const references = isTagged
        ? this.makeRoomWithTags(tenant, key, tagNames, payloadBytes, footprintBytes)
        : (this.allocator.forRecord(tenant, key.hash, footprintBytes) ?? NO_REFERENCES);
      if (typeof references === 'string') return references;
      entry = store.insert(tenant, key, flags, value, references, accesses, history?.lastAccess);
    }
    if (lifetime !== undefined) this.setLifetime(entry, lifetime);
    store.observer?.wrote(tenant, key.hash, entry);
    return undefined;
  }

  /** Whether an entry of this size, with its tags, is alone over its tenant's limit. */
  private canNeverFit(
    tenant: Tenant,
    footprintBytes: number,
    tagNames: readonly string[],
  ): boolean {
    let chargeBytes = footprintBytes + tenant.entryChargeBytes;
    for (const name of tagNames) {
      chargeBytes += this.tagFootprintBytes((isWide(name) ? 2 : 1) * name.length);
      chargeBytes += INDEX_CHARGE_BYTES;
    }
    return chargeBytes > tenant.settings.limitBytes;
  }

  private canOverwrite(
    tenant: Tenant,
    old: Address,
    flags: number,
    footprintBytes: number,
  ): boolean {
    return (
      this.store.canOverwrite(old, flags, footprintBytes) && !this.remover.lapseOf(tenant, old)
    );
  }

  /** Removes the key's old entry, and returns its accesses. */
  private displace(tenant: Tenant, { hash }: Key, old: Address): number {
    const accesses = record.accessesOf(this.store.log.viewOf(old), offsetOf(old));
    this.remover.remove(tenant, old, hash, this.remover.lapseOf(tenant, old) ?? 'replaced');
    return accesses;
  }

  /** Acquires an entry's tags and makes room for the entry, or does neither. */
  private makeRoomWithTags(
    tenant: Tenant,
    { hash }: Key,
    tagNames: readonly string[],
    payloadBytes: number,
    footprintBytes: number,
  ): TagReference[] | RejectReason {
    const weight = weightFor(payloadBytes);
    const references: TagReference[] = [];
    let refusal: RejectReason | undefined;
    for (let i = 0; i < tagNames.length && refusal === undefined; i++) {
      const name = this.tagKey.load(tenant, tagNames[i], record.TAG);
      const tag = this.findOrInsertTag(tenant, name);
      if (typeof tag === 'string') refusal = tag;
      else references.push(this.tags.acquire(tag, name.hash, weight));
    }
    refusal ??= this.allocator.forRecord(tenant, hash, footprintBytes);
    if (refusal !== undefined) this.tags.release(tenant, references, weight);
    return refusal ?? references;
  }

  private findOrInsertTag(tenant: Tenant, name: Key): Address | RejectReason {
    const { store } = this;
    const tag = store.findKey(name);
    if (tag !== NO_ADDRESS) return tag;
    const footprintBytes = this.tagFootprintBytes(name.lengthBytes);
    const refusal = this.allocator.forRecord(tenant, name.hash, footprintBytes);
    return refusal ?? store.insert(tenant, name, name.form, NO_WEIGHT, NO_REFERENCES, 0);
  }

  private tagFootprintBytes(nameBytes: number): number {
    return this.store.sizes.footprintBytes(record.TAG, nameBytes + NO_WEIGHT.lengthBytes);
  }

  /** Returns the entry's new address. With no room it is removed, rather than left to live too long. */
  private addLifetimeField(tenant: Tenant, key: Key, entry: Address): Address {
    const { store } = this;
    const view = store.log.viewOf(entry);
    const payloadBytes = record.payloadBytesOf(view, offsetOf(entry));
    const flags = store.sizes.flagsFor(store.flagsOf(entry) | record.EXPIRES, payloadBytes);
    const footprintBytes = store.sizes.footprintBytes(flags, payloadBytes);
    const extraBytes = footprintBytes - record.footprintOf(view, offsetOf(entry));
    const hasRoom =
      this.allocator.underLimit(tenant, extraBytes) &&
      this.allocator.inLog(footprintBytes) &&
      this.allocator.underLimit(tenant, extraBytes);
    const current = store.findKey(key);
    if (current === NO_ADDRESS) return NO_ADDRESS;
    if (hasRoom) return store.rewrite(store.log.head, current, flags);
    this.remover.remove(tenant, current, key.hash, 'deleted');
    return NO_ADDRESS;
  }

  private setLifetime(entry: Address, { expiresAt, discardAt, slideMs }: Lifetime): void {
    this.store.setLifetime(entry, expiresAt, discardAt, slideMs);
    this.schedule.expectGarbage(discardAt);
  }
}

function payloadBytesFor(key: Key, value: Encoded, tagNames: readonly string[]): number {
  return key.lengthBytes + value.lengthBytes + trailerBytesFor(tagNames.length);
}
