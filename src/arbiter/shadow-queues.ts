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
 */
import type { Tenant } from '../tenants/tenant.js';

const SHARE_OF_CAPACITY = 0.01;
const BUCKET_WORDS = 8;
const QUEUE_LENGTH = 256;
const STAMP_RANGE = 2 ** 16;
const NOT_FOUND = -1;

export class ShadowQueues {
  private words: Int32Array | undefined = undefined;
  private bucketCount = 0;
  private positionsPerByte = 0;

  get setAsideBytes(): number {
    return this.bucketCount * BUCKET_WORDS * 4;
  }

  get allocatedBytes(): number {
    return this.words?.byteLength ?? 0;
  }

  /** Empties the queues. */
  resize(capacityBytes: number): void {
    this.words = undefined;
    this.bucketCount = Math.floor((capacityBytes * SHARE_OF_CAPACITY) / (BUCKET_WORDS * 4));
  }

  setQueueBytes(shadowBytes: number): void {
    this.positionsPerByte = QUEUE_LENGTH / shadowBytes;
  }

  push(tenant: Tenant, hash: number, sizeBytes: number, accesses: number): void {
    const words = (this.words ??= new Int32Array(this.bucketCount * BUCKET_WORDS));
    tenant.shadowPosition += Math.min(sizeBytes * this.positionsPerByte, QUEUE_LENGTH);
    if (tenant.shadowPosition >= STAMP_RANGE) tenant.shadowPosition -= STAMP_RANGE;

    const bucket = this.bucketOf(hash);
    let chosen = bucket + (hash & (BUCKET_WORDS - 2));
    let greatestAge = QUEUE_LENGTH;
    for (let at = bucket; at < bucket + BUCKET_WORDS; at += 2) {
      const isOwn = ((words[at + 1] >>> 8) & 0xff) === (tenant.slot & 0xff);
      const age = words[at] === 0 ? STAMP_RANGE : isOwn ? ageOf(words[at + 1], tenant) : 0;
      if (age <= greatestAge) continue;
      greatestAge = age;
      chosen = at;
    }
    words[chosen] = hash;
    words[chosen + 1] = (tenant.shadowPosition << 16) | ((tenant.slot & 0xff) << 8) | accesses;
  }

  /** Whether a missed key is in the tenant's queue. It leaves the queue, so it counts only once. */
  hit(tenant: Tenant, hash: number): boolean {
    const at = this.find(hash);
    if (at === NOT_FOUND || ageOf(this.words![at + 1], tenant) >= QUEUE_LENGTH) return false;
    this.words![at + 1] -= QUEUE_LENGTH << 16;
    return true;
  }

  /** The accesses that a key had when it was evicted, or 0. The key is then forgotten. */
  recall(hash: number): number {
    const at = this.find(hash);
    if (at === NOT_FOUND) return 0;
    this.words![at] = 0;
    return this.words![at + 1] & 0xff;
  }

  private find(hash: number): number {
    const { words } = this;
    if (words === undefined || hash === 0) return NOT_FOUND;
    const bucket = this.bucketOf(hash);
    for (let at = bucket; at < bucket + BUCKET_WORDS; at += 2) if (words[at] === hash) return at;
    return NOT_FOUND;
  }

  private bucketOf(hash: number): number {
    return (((hash >>> 0) * 2 ** -32 * this.bucketCount) | 0) * BUCKET_WORDS;
  }
}

function ageOf(item: number, tenant: Tenant): number {
  return ((tenant.shadowPosition | 0) - (item >>> 16)) & (STAMP_RANGE - 1);
}
