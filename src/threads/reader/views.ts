/** A reader's views of what the owner shares: its segments, its table of tenants and its clock. */
import { Page } from '../../engine/index/page.js';
import type { Records } from '../../engine/log/chunks.js';
import { type Address, Segment, segmentIdOf } from '../../engine/log/segment.js';
import type { Pages } from '../../engine/store/lookup.js';
import { MAX_ID_LENGTH, standalone } from '../../engine/tenants/tenants.js';
import { KiB } from '../../support/numbers.js';
import type { DictionaryAddresses } from '../common/definitions.js';
import { realNow } from '../common/liveness.js';
import {
  BUS_CELL,
  cellOf,
  CLOCK_CELL,
  type ControlBlock,
  MEMORY_VERSION,
  NO_PAGE,
  TENANTS_CELL,
} from '../common/control-block.js';
import type { SegmentUpdate } from '../common/messages.js';
import type { CellReader } from '../common/seqlock.js';
import { NO_SLOT, type TenantTable } from '../common/tenant-table.js';

const EMPTY_PAGE = new Page(0, 0);
/** Ids often come from requests. So only those of real tenants are remembered, and only so many. */
const MAX_REMEMBERED_BYTES = 512 * KiB;
/** What a remembered id takes beyond its characters. */
const ID_BYTES = 64;

/** Any segment may hold records, a page of the index or dictionaries, and may change from one to another. */
export class SegmentViews implements Records, Pages {
  /** The version of the owner's memory that the views are of. */
  version = -1;
  private segments: (Segment | undefined)[] = [];
  private views: (DataView | undefined)[] = [];
  private buffers: (Buffer | undefined)[] = [];
  private pages: (Page | undefined)[] = [];

  constructor(
    private readonly words: Int32Array,
    private readonly cells: CellReader,
    readonly dictionaries: DictionaryAddresses,
  ) {}

  /** The owner sends an update before it counts it, so the views can be ahead. */
  get isBehind(): boolean {
    return this.version < this.words[MEMORY_VERSION];
  }

  update({ version, isWhole, segments }: SegmentUpdate): void {
    if (isWhole) this.clear();
    for (const [id, buffer] of segments) this.setSegment(id, buffer);
    this.version = version;
  }

  clear(): void {
    [this.segments, this.views, this.buffers, this.pages] = [[], [], [], []];
  }

  pageOf(hash: number): Page {
    const id = this.words[cellOf(hash) + 1];
    return id === NO_PAGE ? EMPTY_PAGE : this.pages[id]!;
  }

  viewOf(address: Address): DataView {
    return this.views[segmentIdOf(address)]!;
  }

  bytesOf(address: Address): Buffer {
    return this.buffers[segmentIdOf(address)]!;
  }

  /** Checks the cell at each step along a chain of chunks, since a chain that is written over may have no end. */
  segmentOf(address: Address): Segment {
    const { cell, version } = this.cells;
    if (Atomics.load(this.words, cell) !== version) throw new Error('the entry has changed');
    return this.segments[segmentIdOf(address)]!;
  }

  private setSegment(id: number, buffer: SharedArrayBuffer | undefined): void {
    const segment = (this.segments[id] = buffer && new Segment(id, buffer));
    this.views[id] = segment?.view;
    this.buffers[id] = segment?.bytes;
    this.pages[id] = buffer && new Page(buffer.byteLength, 0, new Int32Array(buffer));
  }
}

/** Reads the shared table of tenants. It remembers answers, since hashing an id costs as much as a read. */
export class TenantFinder {
  /** The slot of the id that was last asked for, or NO_SLOT. */
  slot = NO_SLOT;
  private id: string | undefined = undefined;
  private readonly remembered = new Map<string, number>();
  private rememberedBytes = 0;
  /** The version of the table that all of these were read from. */
  private version = -1;

  constructor(
    private readonly table: TenantTable,
    private readonly controlWords: Int32Array,
    private readonly cells: CellReader,
  ) {}

  get isCurrent(): boolean {
    return this.version === this.controlWords[TENANTS_CELL];
  }

  find(id: string): number {
    const { isCurrent } = this;
    if (isCurrent && id === this.id) return this.slot;
    this.id = id;
    return (this.slot = (isCurrent ? this.remembered.get(id) : undefined) ?? this.read(id));
  }

  private read(id: string): number {
    if (id.length > MAX_ID_LENGTH) return NO_SLOT;
    const { table, cells, remembered } = this;
    const slot = cells.stable(TENANTS_CELL, () => table.slotOf(id)) ?? NO_SLOT;
    if (cells.version !== this.version) {
      remembered.clear();
      this.rememberedBytes = 0;
      this.version = cells.version;
    }
    if (slot !== NO_SLOT && this.rememberedBytes < MAX_REMEMBERED_BYTES) {
      remembered.set(standalone(id), slot);
      this.rememberedBytes += ID_BYTES + 2 * id.length;
    }
    return slot;
  }
}

/** The owner's time: its last reading, and the steps forward that `Date.now` has taken since. */
export class ReaderClock {
  private seenVersion = -1;
  private nowMs = 0;
  private readingMs = 0;
  private seenBusVersion = 0;
  private servesUntilMs = Infinity;

  constructor(
    private readonly control: ControlBlock,
    private readonly cells: CellReader,
    /** The owner has a `clock` option, which this thread cannot call. */
    private readonly hasOwnClock: boolean,
  ) {}

  /** As the owner's `Store.isCutOff`. Ask before a lookup, which then sees every removal that the answer rests on. */
  get isCutOff(): boolean {
    if (this.control.words[BUS_CELL] !== this.seenBusVersion) this.readBus();
    return this.servesUntilMs !== Infinity && realNow() >= this.servesUntilMs;
  }

  private readBus(): void {
    const { control, cells } = this;
    this.servesUntilMs = cells.stable(BUS_CELL, () => control.servesUntil[0]) ?? -Infinity;
    this.seenBusVersion = cells.version;
  }

  now(): number {
    const { control, cells } = this;
    if (control.words[CLOCK_CELL] !== this.seenVersion) {
      const published = cells.stable(CLOCK_CELL, () => [control.clock[0], control.clock[1]]);
      if (published !== undefined) [this.nowMs, this.readingMs] = published;
      this.seenVersion = cells.version;
    }
    if (this.hasOwnClock) return this.nowMs;
    const readingMs = Date.now();
    this.nowMs += Math.max(0, readingMs - this.readingMs);
    this.readingMs = readingMs;
    return this.nowMs;
  }
}
