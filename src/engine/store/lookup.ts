/** Finds records, and changes nothing. The store does this in its own memory, and other threads in their views of it. */
import { ChunkReader, type Records } from '../log/chunks.js';
import * as record from '../log/record.js';
import { type Address, NO_ADDRESS, offsetOf } from '../log/segment.js';
import type { HashKey } from '../index/hash.js';
import { NO_CURSOR, type Page } from '../index/page.js';
import { Key, type Owner } from '../index/key.js';

export interface Pages {
  pageOf(hash: number): Page;
}

export interface Span {
  readonly view: DataView;
  readonly start: number;
}

/** Where a value's bytes lie, in one piece. `bytes` and `view` cover the same memory. */
export interface ValueSpan extends Span {
  readonly bytes: Buffer;
  readonly end: number;
}

export class Lookup {
  /** Takes the result of each prefetch, which the compiler would otherwise remove. */
  prefetchSum = 0;

  private readonly ownKey: Key;

  constructor(
    readonly log: Records,
    readonly index: Pages,
    readonly hashKey: HashKey,
    readonly chunks = new ChunkReader(log),
  ) {
    this.ownKey = new Key(hashKey);
  }

  /** Like `findKey`, for a caller that has no further use for the key. */
  find(tenant: Owner, text: string, form = 0): Address {
    return this.findKey(this.ownKey.load(tenant, text, form));
  }

  /** Finds a record, expired or not. */
  findKey(key: Key): Address {
    if (key.isTooLarge) return NO_ADDRESS;
    const { hash } = key;
    const page = this.index.pageOf(hash);
    for (let cursor = page.first(hash); cursor !== NO_CURSOR; cursor = page.next(hash, cursor)) {
      const address = page.addressAt(cursor);
      if (this.holdsKey(address, key)) return address;
    }
    return NO_ADDRESS;
  }

  /** The tenant's entries (`form` 0) or tags (`form` TAG) that have this hash: nearly always one. */
  withHash(tenant: Owner, hash: number, form = 0): Address[] {
    const addresses: Address[] = [];
    const page = this.index.pageOf(hash);
    for (let cursor = page.first(hash); cursor !== NO_CURSOR; cursor = page.next(hash, cursor)) {
      const address = page.addressAt(cursor);
      if (this.isOf(address, tenant, form)) addresses.push(address);
    }
    return addresses;
  }

  /** The first of the tenant's entries that has this hash. */
  oneWithHash(tenant: Owner, hash: number): Address {
    const page = this.index.pageOf(hash);
    for (let cursor = page.first(hash); cursor !== NO_CURSOR; cursor = page.next(hash, cursor)) {
      if (this.isOf(page.addressAt(cursor), tenant, 0)) return page.addressAt(cursor);
    }
    return NO_ADDRESS;
  }

  flagsOf(address: Address): number {
    return record.flagsOf(this.log.viewOf(address), offsetOf(address));
  }

  /** Copies `lengthBytes` of a record's payload to `target`, starting `offset` bytes in. */
  readPayload(
    address: Address,
    offset: number,
    target: Uint8Array,
    lengthBytes = target.length,
  ): void {
    const flags = this.flagsOf(address);
    if (flags & record.CHUNKED) return this.chunks.read(address, offset, target, lengthBytes);
    const start = offsetOf(address) + record.payloadOffset(flags) + offset;
    this.log.bytesOf(address).copy(target, 0, start, start + lengthBytes);
  }

  /** A few bytes of a record's payload: in the log, or in a copy if they may span chunks. */
  payloadAt(address: Address, offset: number, lengthBytes: number): Span {
    const flags = this.flagsOf(address);
    if (!(flags & record.CHUNKED)) {
      const start = offsetOf(address) + record.payloadOffset(flags) + offset;
      return { view: this.log.viewOf(address), start };
    }
    const copy = Buffer.allocUnsafe(lengthBytes);
    this.chunks.read(address, offset, copy);
    return { view: new DataView(copy.buffer), start: copy.byteOffset };
  }

  /** Whether a record is one of the tenant's entries (`form` 0) or tags (`form` TAG). */
  isOf(address: Address, { slot }: Owner, form: number): boolean {
    const view = this.log.viewOf(address);
    const at = offsetOf(address);
    return (record.flagsOf(view, at) & record.TAG) === form && record.slotOf(view, at) === slot;
  }

  private holdsKey(address: Address, key: Key): boolean {
    const view = this.log.viewOf(address);
    const at = offsetOf(address);
    this.prefetchSum = record.prefetch(this.log.bytesOf(address), at);
    const flags = record.flagsOf(view, at);
    if ((flags & record.KEY_FORM) !== key.form || record.slotOf(view, at) !== key.slot)
      return false;
    if (flags & record.CHUNKED) return this.chunksHoldKey(address, key);
    const isSameLength = record.inlineKeyBytesOf(view, at) === key.lengthBytes;
    return isSameLength && key.equals(view, at + record.payloadOffset(flags));
  }

  private chunksHoldKey(address: Address, key: Key): boolean {
    const keyBytes = record.keyBytesOf(this.log.viewOf(address), offsetOf(address));
    if (keyBytes !== key.lengthBytes) return false;
    const chunk = this.chunks.first(address);
    const view = this.log.viewOf(chunk);
    // Nearly every key lies within the first chunk, and is compared there.
    const isWithin = record.HEADER_BYTES + keyBytes <= record.lengthOf(view, offsetOf(chunk));
    if (isWithin) return key.equals(view, offsetOf(chunk) + record.HEADER_BYTES);
    return this.chunks.startsWith(address, key.bytes());
  }
}
