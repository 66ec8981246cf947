/**
 * How one reader tells the owner of its hits and misses, since it must not write to a record.
 *
 *     | head | overflowed | memory seen | ... | tail | ... | events | tallies |
 *     event:  | slot, with HIT | hash | when, if the hit extends a lifetime: f64 |
 *
 * The events form a ring, and the reader never waits. When the ring is full, a read is only counted, in
 * its tenant's tally. So the counts stay exact, and the ranks of a very busy cache rest on a sample of its hits.
 */
import { SLIDES_PENDING } from './control-block.js';
import { RealTimer } from './liveness.js';
import { NO_SLOT } from './tenant-table.js';

const HEAD = 0;
const OVERFLOWED = 1;
/** The last version of the owner's memory that the reader has taken in. */
export const MEMORY_SEEN = 2;
const TAIL = 32;

const EVENTS = 64;
const EVENT_WORDS = 4;
const EVENT_COUNT = 4096;
/** Ordinary reads may fill this much of the ring. The rest is for hits that extend a lifetime, which are worse to lose. */
const ORDINARY_EVENT_COUNT = EVENT_COUNT - 1024;
/** The owner polls slowly while its readers are quiet, so a reader wakes it after this many events. */
const EVENTS_PER_NOTICE = EVENT_COUNT / 2;
const HIT = 1;
export const NO_SLIDE = -1;

/** Misses and then hits, for no tenant and then for each of the first slots. */
const TALLIES = EVENTS + EVENT_COUNT * EVENT_WORDS;
const TALLIED_SLOTS = 4095;
const WORD_COUNT = TALLIES + 2 * (TALLIED_SLOTS + 1);

/** So many hits on sliding entries can wait for room in the read buffer. */
const MAX_HELD_SLIDES = 65_536;
const RETRY_MS = 4;

export interface ReadListener {
  read(slot: number, hash: number, isHit: boolean, slideAt: number): void;
  counted(slot: number, count: number, areHits: boolean): void;
}

export class ReadBuffer {
  readonly words: Int32Array;
  private readonly times: Float64Array;
  /** The reader's own copies. */
  private head = 0;
  private tail = 0;

  constructor(
    readonly buffer = new SharedArrayBuffer(WORD_COUNT * Int32Array.BYTES_PER_ELEMENT),
    private readonly onBusy?: () => void,
  ) {
    this.words = new Int32Array(buffer);
    this.times = new Float64Array(buffer);
  }

  /** For the reader. Returns false if the ring is full. */
  push(slot: number, hash: number, isHit: boolean, slideAt: number): boolean {
    const { words, head } = this;
    const mostEvents = slideAt === NO_SLIDE ? ORDINARY_EVENT_COUNT : EVENT_COUNT;
    if (((head - this.tail) | 0) >= mostEvents) {
      if (words[TAIL] === this.tail) return false;
      this.tail = Atomics.load(words, TAIL);
      if (((head - this.tail) | 0) >= mostEvents) return false;
    }
    const at = EVENTS + EVENT_WORDS * (head & (EVENT_COUNT - 1));
    words[at] = (slot << 1) | (isHit ? HIT : 0);
    words[at + 1] = hash;
    this.times[(at >> 1) + 1] = slideAt;
    Atomics.store(words, HEAD, (this.head = (head + 1) | 0));
    if ((this.head & (EVENTS_PER_NOTICE - 1)) === 0) this.onBusy?.();
    return true;
  }

  /** For the reader: counts a read that the ring had no room for. */
  tally(slot: number, isHit: boolean): void {
    const { words } = this;
    const at = TALLIES + 2 * ((slot < TALLIED_SLOTS ? slot : NO_SLOT) + 1) + (isHit ? HIT : 0);
    if (Atomics.add(words, at, 1) === 0) Atomics.store(words, OVERFLOWED, 1);
  }

  /** For the owner. */
  drain(listener: ReadListener): void {
    const { words, times } = this;
    const [head, tail] = [Atomics.load(words, HEAD), words[TAIL]];
    for (let i = tail; i !== head; i = (i + 1) | 0) {
      const at = EVENTS + EVENT_WORDS * (i & (EVENT_COUNT - 1));
      listener.read(words[at] >> 1, words[at + 1], (words[at] & HIT) !== 0, times[(at >> 1) + 1]);
    }
    if (head !== tail) Atomics.store(words, TAIL, head);
    if (Atomics.exchange(words, OVERFLOWED, 0) === 0) return;
    for (let at = TALLIES; at < WORD_COUNT; at++) {
      if (words[at] === 0) continue;
      const count = Atomics.exchange(words, at, 0) >>> 0;
      listener.counted(((at - TALLIES) >> 1) - 1, count, (at & HIT) !== 0);
    }
  }
}

/**
 * Tells the owner of this thread's hits and misses. A lost hit on a sliding entry would let it expire
 * while in use, so those are held here when the read buffer is full.
 */
export class ReadReporter {
  /** The latest hit on each sliding entry that the read buffer had no room for, by hash. */
  private readonly heldSlides = new Map<number, { slot: number; at: number }>();
  private readonly timer = new RealTimer(() => this.sendHeldSlides());

  constructor(
    private readonly readBuffer: ReadBuffer,
    private readonly controlWords: Int32Array,
  ) {}

  report(slot: number, hash: number, isHit: boolean, slideAt: number): void {
    const { readBuffer } = this;
    if (slideAt !== NO_SLIDE) this.reportSlide(slot, hash, slideAt);
    else if (!readBuffer.push(slot, hash, isHit, slideAt)) readBuffer.tally(slot, isHit);
  }

  close(): void {
    this.timer.clear();
  }

  private reportSlide(slot: number, hash: number, at: number): void {
    const { readBuffer, heldSlides } = this;
    if (heldSlides.size > 0) this.sendHeldSlides();
    if (heldSlides.size === 0 && this.push(slot, hash, at)) return;
    // A hit that is held is counted when it is sent. One that it replaces must be counted now.
    const isHeld = heldSlides.has(hash);
    if (isHeld || heldSlides.size === MAX_HELD_SLIDES) readBuffer.tally(slot, true);
    if (isHeld || heldSlides.size < MAX_HELD_SLIDES) heldSlides.set(hash, { slot, at });
    if (!this.timer.isSet) this.timer.set(RETRY_MS);
  }

  private sendHeldSlides(): void {
    for (const [hash, { slot, at }] of this.heldSlides) {
      if (!this.push(slot, hash, at)) break;
      this.heldSlides.delete(hash);
    }
    if (this.heldSlides.size > 0 && !this.timer.isSet) this.timer.set(RETRY_MS);
  }

  private push(slot: number, hash: number, at: number): boolean {
    if (!this.readBuffer.push(slot, hash, true, at)) return false;
    if (this.controlWords[SLIDES_PENDING] === 0)
      Atomics.store(this.controlWords, SLIDES_PENDING, 1);
    return true;
  }
}
