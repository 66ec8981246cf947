/**
 * Each tenant's shadow queue: the hashes of the entries last evicted from it, up to `shadowSize`
 * bytes' worth.
 *
 * The queues share one table of fixed size, so they cost the same for four tenants as for ten
 * thousand. A tenant's `shadowPosition` advances with the bytes evicted from it, and an item is
 * stamped with that position. It is in the queue while the tenant has moved less than one queue's
 * length past the stamp, so nothing is ever dequeued.
 *
 *     item:  | hash: 32 | stamp: 16 | low bits of the owner's slot: 8 | accesses: 8 |
 *
 * Items sit in buckets of four. A tenant overwrites its own outdated items before anyone else's, so
 * a flood of evictions from one does little to the queues of the rest.
 *
 * The table is only ever a hint. So a worker may push to it while the main thread reads it: a torn
 * item miscounts one hit, and can do nothing worse.
 */
import type { Memory } from '../log/memory.js';
import { MAX_ACCESSES } from '../log/record.js';
import { maskIfLess } from '../../support/numbers.js';
import type { Tenant } from '../tenants/tenant.js';

const SHARE_OF_CAPACITY = 0.01;
/**
 * The most that `lend` gives away. The learner that borrows it does not evict by shadow hits, and a small table
 * recalls counts of accesses about as well as a large one.
 */
const MAX_LENT_SHARE = 3 / 4;
const BUCKET_WORDS = 8;
const BUCKET_BYTES = BUCKET_WORDS * Int32Array.BYTES_PER_ELEMENT;
const QUEUE_LENGTH = 256;
const STAMP_RANGE = 2 ** 16;

/** The queues as plain data, which can be sent to a worker. */
export interface ShadowTable {
  readonly words: Int32Array;
  readonly positionsPerByte: number;
}

/** Where a queue stands after an entry of `sizeBytes` has joined it. */
export function advanced(position: number, sizeBytes: number, positionsPerByte: number): number {
  const next = position + Math.min(sizeBytes * positionsPerByte, QUEUE_LENGTH);
  return next < STAMP_RANGE ? next : next - STAMP_RANGE;
}

export function pushShadow(
  words: Int32Array,
  hash: number,
  slot: number,
  position: number,
  accesses: number,
): void {
  const bucket = bucketOf(words, hash);
  // An empty item is the best to replace, then the oldest of the tenant's own that has left its
  // queue, then any. The contents are random, so this is worked out without branches.
  let best = (QUEUE_LENGTH - 1) * BUCKET_WORDS + (hash & (BUCKET_WORDS - 2));
  for (let offset = 0; offset < BUCKET_WORDS; offset += 2) {
    const item = words[bucket + offset + 1];
    const ifOwn = maskIfLess(((item >>> 8) ^ slot) & 0xff, 1);
    const ifEmpty = maskIfLess(item & 0xff, 1);
    const merit =
      ((ageOf(item, position) & ifOwn) | (STAMP_RANGE & ifEmpty)) * BUCKET_WORDS + offset;
    best += (merit - best) & maskIfLess(best, merit);
  }
  const at = bucket + (best & (BUCKET_WORDS - 1));
  words[at] = hash;
  words[at + 1] = (position << 16) | ((slot & 0xff) << 8) | accesses;
}

/** Prefetches a hash's bucket, by reading it. */
export function prefetchShadow(words: Int32Array, hash: number): number {
  return words[bucketOf(words, hash)];
}

export class ShadowQueues {
  private words: Int32Array | undefined = undefined;
  private positionsPerByte = 0;
  private lentBytes = 0;
  setAsideBytes = 0;

  constructor(
    private readonly memory: Memory,
    private readonly countsAccesses: (tenant: Tenant) => boolean,
  ) {}

  get allocatedBytes(): number {
    return this.words?.byteLength ?? 0;
  }

  /** Allocates the table on first use. */
  get table(): ShadowTable {
    if (this.words === undefined) {
      const { buffer, length } = this.memory.allocate(this.setAsideBytes - this.lentBytes);
      this.words = new Int32Array(buffer, 0, length / Int32Array.BYTES_PER_ELEMENT);
    }
    return { words: this.words, positionsPerByte: this.positionsPerByte };
  }

  /** Empties the queues. No pass may be under way. */
  resize(capacityBytes: number): void {
    this.free();
    this.lentBytes = 0;
    this.setAsideBytes = wholeBuckets(capacityBytes * SHARE_OF_CAPACITY);
  }

  /**
   * Gives up to `bytes` of what is set aside to another table, and returns how much. A change of the amount
   * empties the queues, so no pass may be under way then.
   */
  lend(bytes: number): number {
    const lentBytes = wholeBuckets(Math.min(bytes, MAX_LENT_SHARE * this.setAsideBytes));
    if (lentBytes !== this.lentBytes) this.free();
    return (this.lentBytes = lentBytes);
  }

  setQueueBytes(shadowBytes: number): void {
    this.positionsPerByte = QUEUE_LENGTH / shadowBytes;
  }

  /** Moves a tenant's queue on as an entry is evicted. The entry joined the queue when it was chosen. */
  advance(tenant: Tenant, sizeBytes: number): void {
    tenant.shadowPosition = advanced(tenant.shadowPosition, sizeBytes, this.positionsPerByte);
  }

  /** Whether a missed key is in the tenant's queue. It leaves the queue, so it counts only once. */
  hit(tenant: Tenant, hash: number): boolean {
    const { words } = this;
    if (words === undefined || hash === 0) return false;
    const bucket = bucketOf(words, hash);
    for (let at = bucket; at < bucket + BUCKET_WORDS; at += 2) {
      if (words[at] !== hash || ageOf(words[at + 1], tenant.shadowPosition) >= QUEUE_LENGTH)
        continue;
      words[at + 1] -= QUEUE_LENGTH << 16;
      return true;
    }
    return false;
  }

  /** The count of accesses for a new entry. It resumes from the key's count at eviction, if ranks use it. */
  firstAccesses(tenant: Tenant, hash: number): number {
    if (!this.countsAccesses(tenant)) return 1;
    return Math.min(this.recall(hash) + 1, MAX_ACCESSES);
  }

  /** The accesses that a key had when it was evicted, or 0. The key is then forgotten. */
  recall(hash: number): number {
    const { words } = this;
    if (words === undefined) return 0;
    const bucket = bucketOf(words, hash);
    for (let at = bucket; at < bucket + BUCKET_WORDS; at += 2) {
      if (words[at] !== hash) continue;
      const accesses = words[at + 1] & 0xff;
      words[at] = words[at + 1] = 0;
      return accesses;
    }
    return 0;
  }

  private free(): void {
    if (this.words !== undefined) this.memory.free(this.words);
    this.words = undefined;
  }
}

function wholeBuckets(bytes: number): number {
  return Math.floor(bytes / BUCKET_BYTES) * BUCKET_BYTES;
}

function bucketOf(words: Int32Array, hash: number): number {
  return ((hash >>> 0) * 2 ** -32 * words.length) & -BUCKET_WORDS;
}

function ageOf(item: number, position: number): number {
  return ((position | 0) - (item >>> 16)) & (STAMP_RANGE - 1);
}
