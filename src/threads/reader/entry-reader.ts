/**
 * Finds an entry in the owner's memory and copies out what a read needs, with the engine's own code.
 * Nothing that was copied is looked at until the entry's cell is known to have stood still.
 */
import { LATIN1 } from '../../values/codec/encoded.js';
import { readText } from '../../values/codec/text.js';
import type { ValueCodec } from '../../values/codec/value-codec.js';
import { decompress } from '../../values/compression/decoder.js';
import { PaddedBytes } from '../../values/compression/scratch.js';
import * as record from '../../engine/log/record.js';
import { type Address, NO_ADDRESS, offsetOf } from '../../engine/log/segment.js';
import { Lookup } from '../../engine/store/lookup.js';
import { findTag } from '../../engine/store/tags.js';
import { referencesOf, type TagReference, trailerBytesOf } from '../../engine/store/trailer.js';
import { KiB } from '../../support/numbers.js';
import type { HashKey } from '../../engine/index/hash.js';
import { Key } from '../../engine/index/key.js';
import { type Cell, cellOf } from '../common/control-block.js';
import { NO_SLIDE } from '../common/read-buffer.js';
import { NO_SLOT } from '../common/tenant-table.js';
import type { ReaderClock } from './reader-clock.js';
import type { SegmentViews } from './segment-views.js';
import type { TenantFinder } from './tenant-finder.js';
import type { CellReader } from './cell-reader.js';

const scratch = new PaddedBytes(64 * KiB);

/** What one try at a read has come to. */
enum Try {
  Absent,
  Found,
  Again,
}

export class EntryReader {
  /** What the last `find` saw. Only the first two mean anything after a miss. */
  slot = NO_SLOT;
  hash = 0;
  address: Address = NO_ADDRESS;
  remainingMs = 0;
  /** The time of the read if a hit would extend the entry's lifetime, and otherwise NO_SLIDE. */
  slideAt = NO_SLIDE;
  lengthBytes = 0;

  private readonly lookup: Lookup;
  private readonly key: Key;
  private cell: Cell = 0;
  private version = 0;
  private flags = 0;
  private expiresAt = 0;
  private slideMs = 0;
  private tags: TagReference[] = [];
  private content: string | PaddedBytes = '';

  constructor(
    private readonly segments: SegmentViews,
    private readonly cells: CellReader,
    private readonly tenant: TenantFinder,
    private readonly clock: ReaderClock,
    hashKey: HashKey,
    /** Brings the views of the segments up to date, and returns whether it could. */
    private readonly catchUp: () => boolean,
  ) {
    this.lookup = new Lookup(segments, segments, hashKey);
    this.key = new Key(hashKey);
  }

  /** Differs between any two reads of one address if the entry there may have changed. */
  get stamp(): number {
    return this.cell * 2 ** 32 + this.version;
  }

  /** Whether the key has a fresh entry. With `copies`, its value is then ready for `value`. */
  find(id: string, key: string, copies: boolean): boolean {
    const { cells } = this;
    let outcome = this.try(id, key, copies);
    let tries = 0;
    while (outcome === Try.Again && cells.retry(++tries)) outcome = this.try(id, key, copies);
    if (tries > 0) cells.end(tries, this.cell);
    return outcome === Try.Found;
  }

  value(codec: ValueCodec): unknown {
    const { content, lengthBytes } = this;
    this.content = '';
    if (typeof content === 'string') return content;
    return codec.decode(this.flags & record.KIND_MASK, content.bytes, content.view, 0, lengthBytes);
  }

  private try(id: string, key: string, copies: boolean): Try {
    const { cells, lookup, tenant } = this;
    this.slot = tenant.find(id);
    this.hash = 0;
    if (this.slot === NO_SLOT || this.clock.isCutOff) return Try.Absent;
    if (this.key.load(tenant, key).isTooLarge) return Try.Absent;
    this.hash = this.key.hash;
    if (!cells.begin((this.cell = cellOf(this.hash)))) return Try.Again;
    this.version = cells.version;
    // Only now: the load of the version has made all that the owner did before it visible.
    if (!tenant.isCurrent) return Try.Again;
    if (this.segments.isBehind) return this.catchUp() ? Try.Again : Try.Absent;
    try {
      this.address = lookup.findKey(this.key);
      if (this.address !== NO_ADDRESS) this.copyOut(this.address, copies);
    } catch (error) {
      // Bytes that change as they are read can lead anywhere.
      if (cells.holds()) throw error;
    }
    if (!cells.holds()) return Try.Again;
    if (this.address === NO_ADDRESS) return Try.Absent;
    // Before anything can bring the views forward, to a time when the dictionary is gone.
    if (copies && this.flags & record.COMPRESSED) this.decompress();
    this.remainingMs = Infinity;
    this.slideAt = NO_SLIDE;
    if (!(this.flags & record.PERISHABLE) || this.isFresh()) return Try.Found;
    // The clock and the tags were read after the entry. By then the key may have had a newer one.
    return cells.begin(this.cell) && cells.version === this.version ? Try.Absent : Try.Again;
  }

  private copyOut(entry: Address, copies: boolean): void {
    const { segments, lookup } = this;
    const view = segments.viewOf(entry);
    const at = offsetOf(entry);
    const flags = (this.flags = record.flagsOf(view, at));
    if (flags & record.PERISHABLE) {
      this.expiresAt = record.expiresAtOf(view, at);
      this.slideMs = record.slideMsOf(view, at);
      if (flags & record.TAGGED) this.tags = referencesOf(lookup, entry);
    }
    if (!copies) return;
    const trailerBytes = flags & record.TAGGED ? trailerBytesOf(lookup, entry) : 0;
    const keyBytes = record.keyBytesOf(view, at);
    const lengthBytes = (this.lengthBytes = record.valueBytesOf(view, at) - trailerBytes);
    if ((flags & (record.CHUNKED | record.COMPRESSED | record.KIND_MASK)) === LATIN1) {
      // Making this string is itself a plain copy.
      const start = at + record.payloadOffset(flags) + keyBytes;
      this.content = readText(segments.bytesOf(entry), start, start + lengthBytes, false);
    } else if (lengthBytes <= scratch.capacityBytes || this.cells.holds()) {
      this.content = lengthBytes <= scratch.capacityBytes ? scratch : new PaddedBytes(lengthBytes);
      lookup.readPayload(entry, keyBytes, this.content.bytes, lengthBytes);
    }
  }

  private decompress(): void {
    const { view } = this.content as PaddedBytes;
    this.content = decompress(view, 0, this.lengthBytes, this.segments.dictionaries);
    this.lengthBytes = this.content.lengthBytes;
  }

  private isFresh(): boolean {
    const { expiresAt } = this;
    if (expiresAt < Infinity) {
      const now = this.clock.now();
      this.remainingMs = expiresAt - now;
      if (now >= expiresAt) return false;
      if (this.slideMs > this.remainingMs) this.slideAt = now;
    }
    if (!(this.flags & record.TAGGED)) return true;
    return this.tags.every((reference) => this.hasTag(reference));
  }

  private hasTag(reference: TagReference): boolean {
    const read = (): boolean =>
      (!this.segments.isBehind || this.catchUp()) &&
      findTag(this.lookup, this.tenant, reference) !== undefined;
    return this.cells.stable(cellOf(reference.hash), read) ?? false;
  }
}
