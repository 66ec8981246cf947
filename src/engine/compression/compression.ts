/**
 * Compression, as the rest of the engine sees it. A cache has one only once a tenant has had `compress`.
 *
 *     compressor.ts     compresses each value, and decides when a dictionary grows or is replaced
 *     dictionaries.ts   keeps the dictionaries, and the accounts of what they cost and save
 *     arena.ts          finds them memory in the log's segments
 *     format.ts         the layout, with its encoder.ts and decoder.ts
 */
import type { Encoded } from '../../values/codec/encoded.js';
import * as record from '../log/record.js';
import { type Address, offsetOf } from '../log/segment.js';
import type { Compression, CompressedWrite, Room } from '../store/compression.js';
import { bytesOf, storedValueOf } from '../store/contents.js';
import type { ValueSpan } from '../store/lookup.js';
import type { Store } from '../store/store.js';
import type { Tags } from '../store/tags.js';
import { storedValueBytesOf } from '../store/trailer.js';
import type { Tenant } from '../tenants/tenant.js';
import { Compressor } from './compressor.js';
import { decompress } from './decoder.js';
import { Dictionaries } from './dictionaries.js';
import { dictionaryNumberOf, MAX_HEADER_BYTES, plainBytesOf, SLACK_BYTES } from './format.js';

export class DictionaryCompression implements Compression {
  private readonly dictionaries: Dictionaries;
  private readonly compressor: Compressor;

  constructor(
    private readonly store: Store,
    private readonly tags: Tags,
    private readonly room: Room,
    /** Told that some entries should be stored plain. */
    requestSweep: () => void,
  ) {
    this.dictionaries = new Dictionaries(store, requestSweep);
    this.compressor = new Compressor(store.log.budget, this.dictionaries, room);
  }

  get savedBytes(): number {
    return this.dictionaries.netSavedBytes;
  }

  get wantsSweep(): boolean {
    return this.dictionaries.unprofitableCount > 0;
  }

  compress(tenant: Tenant, value: Encoded): CompressedWrite {
    return this.compressor.compress(tenant, value);
  }

  plainValueOf(entry: Address): ValueSpan {
    const stored = storedValueOf(this.store, entry, SLACK_BYTES);
    const number = dictionaryNumberOf(stored.view, stored.start, stored.end);
    return decompress(stored, this.dictionaries.viewOf(number), 0);
  }

  plainBytesOf(entry: Address): number {
    return this.headerOf(entry).plainBytes;
  }

  count(tenant: Tenant, address: Address, count: number): void {
    const { store, dictionaries } = this;
    if (store.flagsOf(address) & record.COMPRESSED) {
      const { dictionaryNumber, plainBytes } = this.headerOf(address);
      const savedBytes = plainBytes - storedValueBytesOf(store, address);
      dictionaries.count(tenant, dictionaryNumber, savedBytes, count);
    }
    if (count < 0) dictionaries.review(tenant);
  }

  stop(tenant: Tenant): void {
    this.dictionaries.retireCurrent(tenant);
  }

  forget(tenant: Tenant | undefined): void {
    if (tenant === undefined) this.dictionaries.dropAll();
    else this.dictionaries.drop(tenant);
  }

  /** Stores an entry plain if its dictionary is unprofitable. With no room, it waits for a later round. */
  sweep(entry: Address, mayOverdraw: boolean): boolean {
    const { store } = this;
    const { log, sizes } = store;
    const { dictionaryNumber, plainBytes } = this.headerOf(entry);
    if (!this.dictionaries.isUnprofitable(dictionaryNumber)) return false;
    const extraBytes = plainBytes - storedValueBytesOf(store, entry);
    const payloadBytes = record.payloadBytesOf(log.viewOf(entry), offsetOf(entry)) + extraBytes;
    const flags = sizes.flagsFor(store.flagsOf(entry) & ~record.COMPRESSED, payloadBytes);
    const footprintBytes = sizes.footprintBytes(flags, payloadBytes);
    const hasRoom =
      log.fits(log.head, footprintBytes) || log.roomBytes >= sizes.growthBytes(footprintBytes);
    if (!hasRoom && !mayOverdraw) return false;

    const tenant = store.ownerOf(entry);
    if (flags & record.TAGGED) this.tags.reweighEntry(tenant, entry, payloadBytes);
    store.rewrite(log.head, entry, flags, bytesOf(this.plainValueOf(entry)));
    // The plain value may need more chunks, whose headers the tenant was not yet charged for.
    this.room.underLimit(tenant, 0);
    return true;
  }

  compact(isShrinking: boolean): boolean {
    const { arena } = this.dictionaries;
    return (isShrinking && arena.shrink()) || arena.compact();
  }

  private headerOf(entry: Address): { dictionaryNumber: number; plainBytes: number } {
    const { store } = this;
    const entryView = store.log.viewOf(entry);
    const at = offsetOf(entry);
    const lengthBytes = Math.min(MAX_HEADER_BYTES, record.valueBytesOf(entryView, at));
    const { view, start } = store.payloadAt(entry, record.keyBytesOf(entryView, at), lengthBytes);
    return {
      dictionaryNumber: dictionaryNumberOf(view, start, start + lengthBytes),
      plainBytes: plainBytesOf(view, start, start + lengthBytes),
    };
  }
}
