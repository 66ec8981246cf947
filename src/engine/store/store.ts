/**
 * Keeps the log, the index and the tenants' accounts in agreement: every live entry or tag is in the
 * index exactly once, under its hash, and is charged to its owner. The store decides nothing. Its
 * callers choose what to add, move or remove, and make room first.
 */
import type { Encoded } from '../../values/codec/value-codec.js';
import type { FrozenValues } from '../../values/frozen/frozen-values.js';
import { Chunks } from '../log/chunks.js';
import type { Head, Log } from '../log/log.js';
import * as record from '../log/record.js';
import { type Address, offsetOf } from '../log/segment.js';
import { Scratch } from '../../support/scratch.js';
import type { Clock } from '../../support/clock.js';
import type { Contact } from '../../support/contact.js';
import { HashIndex } from '../index/hash-index.js';
import { type HashKey, hashRecord } from '../index/hash.js';
import type { Key } from '../index/key.js';
import type { IdleLedger } from '../tenants/idle-ledger.js';
import type { Tenant } from '../tenants/tenant.js';
import type { Tenants } from '../tenants/tenants.js';
import type { Compression } from './compression.js';
import { Lookup } from './lookup.js';
import { RecordSizes } from './record-sizes.js';
import {
  encodeTrailer,
  storedValueBytesOf,
  type TagReference,
  trailerBytesFor,
  writeTrailer,
} from './trailer.js';
import type { AccessObserver } from './access-observer.js';

/** In place of an address, in a tenant's index of its own hashes. */
export const HASH_ONLY: Address = 0;

const NEVER_OVERWRITTEN = record.CHUNKED | record.TAGGED | record.COMPRESSED;

/** Holds an entry's payload while the entry is written again. */
const payloadScratch = new Scratch();

export class Store extends Lookup {
  declare readonly log: Log;
  declare readonly index: HashIndex;
  declare readonly chunks: Chunks;
  readonly sizes: RecordSizes;
  /** Present only while the sharing policy asks about idle memory. */
  idle: IdleLedger | undefined = undefined;
  /** Present only once a frozen value has been asked for. */
  frozen: FrozenValues | undefined = undefined;
  /** Present only under `adaptive()`, or with `forecast`. */
  observer: AccessObserver | undefined = undefined;
  /** Present only once a tenant has had `compress`. */
  compression: Compression | undefined = undefined;
  /** Present only with a bus. */
  contact: Contact | undefined = undefined;
  isClosed = false;
  /** While this stays the same, every address leads to the record that it did. */
  relocations = 0;

  constructor(
    log: Log,
    readonly tenants: Tenants,
    readonly clock: Clock,
    hashKey: HashKey,
    index = new HashIndex(log.budget),
  ) {
    super(log, index, hashKey, new Chunks(log));
    this.sizes = new RecordSizes(log, this.chunks);
  }

  useContact(contact: Contact): void {
    this.contact = contact;
  }

  /** Whether another process may have removed entries that are still here. If so, no read returns any. */
  get isCutOff(): boolean {
    return this.contact !== undefined && !this.contact.mayServe;
  }

  /**
   * Opens a seqlock's write section, if other threads read this store. They see all changes to the records with
   * this hash, up to `endChange`, as one step. A single call of the store needs no such bracket.
   */
  beginChange(_hash: number): number {
    return 0;
  }

  endChange(_mark: number): void {}

  /** Tells other threads, if any read this store, where a dictionary is now. */
  publishDictionary(_number: number, _address: Address): void {}

  ownerOf(address: Address): Tenant {
    return this.tenants.bySlot[record.slotOf(this.log.viewOf(address), offsetOf(address))]!;
  }

  hashOf(address: Address): number {
    return hashRecord(this.hashKey, this.log.viewOf(address), offsetOf(address));
  }

  /** Adds a record. `flags` have been through `RecordSizes.flagsFor`. */
  insert(
    tenant: Tenant,
    key: Key,
    flags: number,
    value: Encoded,
    references: readonly TagReference[],
    accesses: number,
    lastAccess?: number,
  ): Address {
    const { hash, lengthBytes: keyBytes } = key;
    const valueBytes = value.lengthBytes + trailerBytesFor(references.length);
    const address = this.allocate(this.log.head, tenant, flags, keyBytes, valueBytes, hash);
    const { view, bytes } = this.log.segmentOf(address);
    const at = offsetOf(address);
    if (flags & record.CHUNKED) {
      this.chunks.write(address, 0, key.bytes());
      this.chunks.write(address, keyBytes, value.bytes());
      if (flags & record.TAGGED)
        this.chunks.write(address, keyBytes + value.lengthBytes, encodeTrailer(references));
    } else {
      const start = at + record.payloadOffset(flags);
      key.writeTo(view, start);
      value.writeTo(bytes, start + keyBytes);
      if (flags & record.TAGGED)
        writeTrailer(view, start + keyBytes + value.lengthBytes, references);
    }
    this.idle?.beforeAccess();
    record.writeAccess(view, at, lastAccess ?? ++this.clock.tick, accesses);
    this.index.insert(hash, address);
    if (!(flags & record.TAG)) tenant.ownHashes?.insert(hash, HASH_ONLY);
    this.charge(tenant, address, 1);
    return address;
  }

  /** Whether a new value can take the place of the old, which leaves the cleaner nothing to do. */
  canOverwrite(entry: Address, flags: number, footprintBytes: number): boolean {
    const { view, inPass } = this.log.segmentOf(entry);
    const at = offsetOf(entry);
    const isPlain = !((flags | record.flagsOf(view, at)) & NEVER_OVERWRITTEN);
    const hasSameFields = (flags & record.MORTAL) === (record.flagsOf(view, at) & record.MORTAL);
    return !inPass && isPlain && hasSameFields && footprintBytes === record.sizeOf(view, at);
  }

  overwrite(tenant: Tenant, entry: Address, flags: number, value: Encoded): void {
    const { view, bytes } = this.log.segmentOf(entry);
    const at = offsetOf(entry);
    const keyBytes = record.inlineKeyBytesOf(view, at);
    const valueOffset = record.payloadOffset(flags) + keyBytes;
    const identity = record.identity(tenant.slot, keyBytes);
    record.writeHeader(view, at, flags, valueOffset + value.lengthBytes, identity);
    value.writeTo(bytes, at + valueOffset);
    this.frozen?.drop(entry);
    this.relocations++;
    this.access(tenant, view, at, 0);
  }

  unlink(tenant: Tenant, address: Address, hash: number): void {
    this.index.remove(hash, address);
    if (!(this.flagsOf(address) & record.TAG)) tenant.ownHashes?.remove(hash, HASH_ONLY);
    this.free(tenant, address);
  }

  /** Makes an entry the most recently used, and adds `count` to its accesses. */
  access(tenant: Tenant, view: DataView, at: number, count: number): void {
    const { idle, clock } = this;
    idle?.rebook(tenant, record.lastAccessOf(view, at), record.footprintOf(view, at));
    const accesses = Math.min(record.accessesOf(view, at) + count, record.MAX_ACCESSES);
    record.writeAccess(view, at, ++clock.tick, accesses);
  }

  /** The record must have the fields for it. */
  setLifetime(address: Address, expiresAt: number, discardAt: number, slideMs: number): void {
    const segment = this.log.segmentOf(address);
    const at = offsetOf(address);
    record.writeLifetime(segment.view, at, expiresAt, discardAt, slideMs);
    this.log.noteLifetime(segment, discardAt, record.footprintOf(segment.view, at));
  }

  /**
   * Starts a sliding lifetime again from `hitAt`. It only grows, so its segment's earliest expiry is still a
   * lower bound.
   */
  slide(entry: Address, hitAt: number): void {
    const view = this.log.viewOf(entry);
    const at = offsetOf(entry);
    const slideMs = record.slideMsOf(view, at);
    const expiresAt = record.expiresAtOf(view, at);
    if (hitAt >= expiresAt || hitAt + slideMs <= expiresAt) return;
    const discardAt = hitAt + slideMs + record.graceMsOf(view, at);
    record.writeLifetime(view, at, hitAt + slideMs, discardAt, slideMs);
  }

  /** Points everything that led to `from` to its copy at `to`. `view` and `at` may be either of the two. */
  relink(view: DataView, at: number, from: Address, to: Address, hash: number): void {
    const flags = record.flagsOf(view, at);
    if (flags & record.CHUNK) return this.chunks.relinkChunk(to);
    this.relocations++;
    this.index.relocate(hash, from, to);
    this.frozen?.move(from, to);
    if (flags & record.CHUNKED) this.chunks.relinkEntry(to);
    if (flags & record.MORTAL) {
      const discardAt = record.discardAtOf(view, at);
      this.log.noteLifetime(this.log.segmentOf(to), discardAt, record.footprintOf(view, at));
    }
  }

  /** Writes an entry again in another layout: with a lifetime field, in smaller chunks, or with its plain `value`. */
  rewrite(head: Head, from: Address, flags: number, value?: Uint8Array): Address {
    const payload = this.copyPayload(from, value);
    const tenant = this.ownerOf(from);
    const hash = this.hashOf(from);
    const view = this.log.viewOf(from);
    const at = offsetOf(from);
    const keyBytes = record.keyBytesOf(view, at);
    const to = this.allocate(head, tenant, flags, keyBytes, payload.length - keyBytes, hash);
    const target = this.log.segmentOf(to);
    if (flags & record.CHUNKED) this.chunks.write(to, 0, payload);
    else target.bytes.set(payload, offsetOf(to) + record.payloadOffset(flags));
    const lastAccess = record.lastAccessOf(view, at);
    record.writeAccess(target.view, offsetOf(to), lastAccess, record.accessesOf(view, at));
    const slideMs = record.slideMsOf(view, at);
    this.setLifetime(to, record.expiresAtOf(view, at), record.discardAtOf(view, at), slideMs);
    this.index.relocate(hash, from, to);
    this.charge(tenant, to, 1);
    this.free(tenant, from);
    return to;
  }

  close(): void {
    this.isClosed = true;
    this.relocations++;
    this.frozen?.resize(0);
    this.frozen = this.compression = undefined;
    this.tenants.close();
    this.index.release();
    this.log.close();
  }

  private copyPayload(entry: Address, value: Uint8Array | undefined): Uint8Array {
    const keyBytes = record.keyBytesOf(this.log.viewOf(entry), offsetOf(entry));
    const oldBytes = record.payloadBytesOf(this.log.viewOf(entry), offsetOf(entry));
    const replacedBytes = value === undefined ? 0 : storedValueBytesOf(this, entry);
    const lengthBytes = oldBytes - replacedBytes + (value?.length ?? 0);
    const payload = new Uint8Array(payloadScratch.lend(lengthBytes).memory, 0, lengthBytes);
    this.readPayload(entry, 0, payload, keyBytes);
    if (value !== undefined) payload.set(value, keyBytes);
    const rest = payload.subarray(keyBytes + (value?.length ?? 0));
    this.readPayload(entry, keyBytes + replacedBytes, rest);
    return payload;
  }

  /** Appends a record, and any chunks, with all but the payload, access and lifetime written. */
  private allocate(
    head: Head,
    { slot }: Tenant,
    flags: number,
    keyBytes: number,
    valueBytes: number,
    hash: number,
  ): Address {
    const payloadBytes = keyBytes + valueBytes;
    const lengthBytes = this.sizes.lengthBytes(flags, payloadBytes);
    const address = this.log.append(head, record.padded(lengthBytes));
    const view = this.log.viewOf(address);
    const at = offsetOf(address);
    const inlineKeyBytes = flags & record.CHUNKED ? 0 : keyBytes;
    record.writeHeader(view, at, flags, lengthBytes, record.identity(slot, inlineKeyBytes));
    if (flags & record.CHUNKED) {
      const footprintBytes = this.sizes.footprintBytes(flags, payloadBytes);
      record.writeLifetime(view, at, Infinity, Infinity, 0);
      record.writeDescriptor(view, at, keyBytes, valueBytes, footprintBytes, hash);
      this.chunks.allocate(head, address, payloadBytes);
    }
    return address;
  }

  private free(tenant: Tenant, address: Address): void {
    this.charge(tenant, address, -1);
    this.frozen?.drop(address);
    this.relocations++;
    if (this.flagsOf(address) & record.CHUNKED) this.chunks.free(address);
    this.log.free(address);
  }

  private charge(tenant: Tenant, address: Address, count: number): void {
    const view = this.log.viewOf(address);
    const at = offsetOf(address);
    const footprintBytes = record.footprintOf(view, at);
    const isTag = (record.flagsOf(view, at) & record.TAG) !== 0;
    if (!isTag) this.idle?.book(tenant, record.lastAccessOf(view, at), count * footprintBytes);
    this.tenants.charge(tenant, footprintBytes, count, isTag);
    if (tenant.compression !== undefined) this.compression!.count(tenant, address, count);
  }
}
