/**
 * Finds an entry in the owner's memory and copies out what a read needs, with the engine's own code.
 * Nothing that was copied is looked at until the entry's cell is known to have stood still.
 */
import { LATIN1 } from '../../values/codec/encoded.js';
import { readText } from '../../values/codec/text.js';
import type { ValueCodec } from '../../values/codec/value-codec.js';
import { decompress } from '../../engine/compression/decoder.js';
import { EMPTY_DICTIONARY } from '../../engine/compression/dictionary.js';
import { dictionaryNumberOf, NO_DICTIONARY, SLACK_BYTES } from '../../engine/compression/format.js';
import * as record from '../../engine/log/record.js';
import { type Address, NO_ADDRESS, offsetOf } from '../../engine/log/segment.js';
import { copyStoredValue } from '../../engine/store/contents.js';
import { Lookup, type ValueSpan } from '../../engine/store/lookup.js';
import { findTag } from '../../engine/store/tags.js';
import { referencesOf, storedValueBytesOf, type TagReference } from '../../engine/store/trailer.js';
import { KiB } from '../../support/numbers.js';
import type { HashKey } from '../../engine/index/hash.js';
import { Key } from '../../engine/index/key.js';
import { type Cell, cellOf, DICTIONARIES_CELL } from '../common/control-block.js';
import { NO_SLIDE } from '../common/read-buffer.js';
import { NO_SLOT } from '../common/tenant-table.js';
import type { ReaderClock, SegmentViews, TenantFinder } from './views.js';
import type { CellReader } from '../common/seqlock.js';

/** A greater length is checked before room is made for it, since it may have been read from changing bytes. */
const MAX_UNCHECKED_BYTES = 64 * KiB;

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
  private content: string | ValueSpan = '';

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
    const { content } = this;
    this.content = '';
    if (typeof content === 'string') return content;
    return codec.decode(
      this.flags & record.KIND_MASK,
      content.bytes,
      content.view,
      content.start,
      content.end,
    );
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
    // These checks come after the load of the version, which makes the owner's earlier changes visible.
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
    if (copies && this.flags & record.COMPRESSED && !this.decompress(id)) return Try.Again;
    this.remainingMs = Infinity;
    this.slideAt = NO_SLIDE;
    if (!(this.flags & record.PERISHABLE) || this.isFresh()) return Try.Found;
    // The clock and the tags were read after the entry. By then the key may have had a newer one.
    return this.isUnchanged() ? Try.Absent : Try.Again;
  }

  private isUnchanged(): boolean {
    return this.cells.begin(this.cell) && this.cells.version === this.version;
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
    const lengthBytes = (this.lengthBytes = storedValueBytesOf(lookup, entry));
    if ((flags & (record.CHUNKED | record.COMPRESSED | record.KIND_MASK)) === LATIN1) {
      // Making this string is itself a plain copy.
      const start = at + record.payloadOffset(flags) + record.inlineKeyBytesOf(view, at);
      this.content = readText(segments.bytesOf(entry), start, start + lengthBytes, false);
    } else if (lengthBytes <= MAX_UNCHECKED_BYTES || this.cells.holds()) {
      this.content = copyStoredValue(lookup, entry, SLACK_BYTES);
    }
  }

  /**
   * Reads the dictionary in place, and returns whether the result can be believed. A dictionary's own cell
   * shows if it moves. It is freed only once its entries are gone, or their tenant is cleared.
   */
  private decompress(id: string): boolean {
    const stored = this.content as ValueSpan;
    const number = dictionaryNumberOf(stored.view, stored.start, stored.end);
    const isNeeded = (): boolean => this.tenant.find(id) === this.slot && this.isUnchanged();
    let plain: ValueSpan | undefined;
    try {
      plain =
        number === NO_DICTIONARY
          ? decompress(stored, EMPTY_DICTIONARY.view, 0)
          : this.cells.stable(DICTIONARIES_CELL, () => this.decompressAgainst(number, stored));
    } catch (error) {
      if (isNeeded()) throw error;
    }
    if (plain === undefined || (number !== NO_DICTIONARY && !isNeeded())) return false;
    this.content = plain;
    this.lengthBytes = plain.end;
    return true;
  }

  private decompressAgainst(number: number, stored: ValueSpan): ValueSpan | undefined {
    const { segments } = this;
    if (segments.isBehind && !this.catchUp()) return undefined;
    const address = segments.dictionaries.get(number);
    return decompress(stored, segments.viewOf(address), offsetOf(address));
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
