/** Watches the process's memory during the life of one cache, as its user would see it: with no forced collection. */
import assert from 'node:assert/strict';

const MiB = 2 ** 20;
/** Scratch buffers, and the Buffers that reads have returned to the traffic and that await a collection. */
const BUFFER_SLACK_BYTES = 16 * MiB;
/** The heaps of two more threads, compiled code, and freed pages that the allocator keeps. */
const RSS_SLACK_BYTES = 96 * MiB;
/** Shared segments cannot be freed, so those of an earlier size stay beside the largest capacity's. */
const SHARED_FACTOR = 1.5;
const SAMPLE_MS = 20;

export class MemoryWatch {
  /** The most by which buffers and RSS were over what the cache may hold. */
  readonly excessBytes = { buffers: -Infinity, rss: -Infinity };
  private readonly before = process.memoryUsage();
  private readonly timer = setInterval(() => this.sample(), SAMPLE_MS);
  private largestBytes = 0;
  private allowedBytes = 0;

  constructor(
    private readonly isShared: boolean,
    capacityBytes: number,
  ) {
    this.allow(capacityBytes);
  }

  /** Call before the cache grows. */
  allow(capacityBytes: number) {
    this.largestBytes = Math.max(this.largestBytes, capacityBytes);
    this.allowedBytes = Math.max(this.allowedBytes, capacityBytes);
  }

  /** Call once the cache has shrunk to this, or with 0 once it has closed. It throws if memory was ever too high. */
  check(capacityBytes: number) {
    this.allowedBytes = capacityBytes;
    this.sample();
    const { buffers, rss } = this.excessBytes;
    assert.ok(buffers <= BUFFER_SLACK_BYTES, `buffers were ${buffers} bytes over the capacity`);
    assert.ok(rss <= RSS_SLACK_BYTES, `RSS was ${rss} bytes over the capacity`);
  }

  stop() {
    clearInterval(this.timer);
  }

  private sample() {
    const { before, excessBytes, isShared, largestBytes } = this;
    const { arrayBuffers, rss, heapTotal } = process.memoryUsage();
    const sharedBytes = SHARED_FACTOR * largestBytes;
    const buffers =
      arrayBuffers - before.arrayBuffers - (isShared ? sharedBytes : this.allowedBytes);
    // The heap fills with the traffic's garbage, and the allocator need not return what a shrink frees.
    const offHeapBytes = rss - before.rss - Math.max(0, heapTotal - before.heapTotal);
    excessBytes.buffers = Math.max(excessBytes.buffers, buffers);
    excessBytes.rss = Math.max(
      excessBytes.rss,
      offHeapBytes - (isShared ? sharedBytes : largestBytes),
    );
  }
}
