/**
 * Sends one reader each segment as it is allocated, so that the reader can pick it up at any time with
 * no help from the owner.
 *
 * A message that waits for a sleeping reader keeps its segment alive. Only a resize releases segments,
 * but after many the reader could hold a great deal. So sending then stops, until the reader asks again.
 */
import type { SegmentPool } from '../../engine/log/segment-pool.js';
import { MEMORY_VERSION } from '../common/control-block.js';
import { Channel } from '../common/channel.js';
import type { SegmentUpdate } from '../common/messages.js';
import { MEMORY_SEEN, type ReadBuffer } from '../common/read-buffer.js';

/** In capacities. One `resize` lets go of about one, and must not cut off a reader that is merely busy. */
const MAX_RELEASED = 2;

export class SegmentSender {
  private readonly channel: Channel<never, SegmentUpdate>;
  private isStopped = false;
  /** A version that the reader has yet to reach, and what had been released by then. */
  private awaitedVersion = 0;
  private releasedBytesThen = 0;
  private largestCapacityBytes: number;

  constructor(
    name: string,
    private readonly pool: SegmentPool,
    private readonly controlWords: Int32Array,
    private readonly readBuffer: ReadBuffer,
  ) {
    this.channel = new Channel(`${name} memory`);
    this.largestCapacityBytes = pool.budget.capacityBytes;
  }

  sendAll(): void {
    const version = this.controlWords[MEMORY_VERSION];
    const segments = this.pool.byId.flatMap((segment) =>
      segment ? [[segment.id, segment.buffer as SharedArrayBuffer] as const] : [],
    );
    this.isStopped = false;
    this.await(version);
    this.channel.sendNow({ version, isWhole: true, segments });
  }

  /** For a reader that has fallen behind. It may ask more than once. */
  resume(): void {
    if (this.isStopped) this.sendAll();
  }

  announce(version: number, id: number, buffer: SharedArrayBuffer | undefined): void {
    if (this.isStopped) return;
    const { releasedBytes, budget } = this.pool;
    if (Atomics.load(this.readBuffer.words, MEMORY_SEEN) >= this.awaitedVersion)
      this.await(version);
    this.largestCapacityBytes = Math.max(this.largestCapacityBytes, budget.capacityBytes);
    this.isStopped =
      releasedBytes - this.releasedBytesThen > MAX_RELEASED * this.largestCapacityBytes;
    if (this.isStopped) return;
    this.channel.sendNow({ version, isWhole: false, segments: [[id, buffer]] });
  }

  close(): void {
    this.channel.close();
  }

  private await(version: number): void {
    this.awaitedVersion = version;
    this.releasedBytesThen = this.pool.releasedBytes;
  }
}
