import { MAX_BLOCK_BYTES } from './format.js';

/** Where blocks and records meet: bytes join at `end`, and leave from `start`. It holds a whole record at least. */
export class ByteQueue {
  protected bytes = Buffer.allocUnsafeSlow(2 * MAX_BLOCK_BYTES);
  protected memory = this.bytes.buffer;
  protected view = new DataView(this.memory);
  protected start = 0;
  protected end = 0;

  get lengthBytes(): number {
    return this.end - this.start;
  }

  /** Moves what is queued to the front. */
  protected rewind(): void {
    if (this.start === 0) return;
    this.bytes.copyWithin(0, this.start, this.end);
    this.end -= this.start;
    this.start = 0;
  }

  /** Grows to hold `sizeBytes`, if it must, and leaves each byte at its offset. */
  protected ensure(sizeBytes: number): void {
    if (sizeBytes <= this.bytes.length) return;
    const grown = Buffer.allocUnsafeSlow(Math.ceil(1.25 * sizeBytes));
    this.bytes.copy(grown, 0, 0, this.end);
    this.bytes = grown;
    this.memory = grown.buffer;
    this.view = new DataView(this.memory);
  }
}
