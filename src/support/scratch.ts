/**
 * Working memory that is reused from one call to the next, so that steady traffic leaves no buffers
 * for the garbage collector.
 *
 * A scratch has one borrower at a time. Each `lend` starts a new generation, and whoever holds on to
 * the bytes checks that theirs is still the current one. A small buffer stays for good. A large one
 * is freed at the next microtask, so nothing may keep scratch memory across an `await`.
 */
import { withCode } from './errors.js';
import { freeBuffer } from './free-buffer.js';
import { KiB } from './numbers.js';

const MIN_BYTES = 4 * KiB;
export const MAX_KEPT_BYTES = 256 * KiB;

const NO_BYTES = Buffer.alloc(0);

export class Scratch {
  /** `bytes` and `view` each cover all of `memory`. All three change when the scratch grows. */
  bytes: Buffer = NO_BYTES;
  memory: ArrayBufferLike = NO_BYTES.buffer;
  view: DataView = new DataView(this.memory, 0, 0);
  /** The length of `bytes`, which is slower to read there. */
  sizeBytes = 0;
  generation = 0;
  /** The small buffer, while a large one is in use. */
  private kept: Buffer | undefined = undefined;

  /** Ends the last loan, and starts one of at least `sizeBytes`. The bytes hold whatever was there. */
  lend(sizeBytes: number): this {
    this.generation = (this.generation + 1) & 0x3fffffff;
    if (sizeBytes > this.sizeBytes) this.grow(sizeBytes, 0);
    return this;
  }

  /** Enlarges the current loan to at least `sizeBytes`, and keeps its first `usedBytes`. */
  grow(sizeBytes: number, usedBytes: number): void {
    if (sizeBytes <= this.sizeBytes) return;
    const old = this.bytes;
    const isLarge = sizeBytes > MAX_KEPT_BYTES;
    const doubledBytes = Math.min(Math.max(MIN_BYTES, 2 * sizeBytes), MAX_KEPT_BYTES);
    this.use(Buffer.allocUnsafeSlow(isLarge ? sizeBytes : doubledBytes));
    old.copy(this.bytes, 0, 0, usedBytes);
    if (this.kept !== undefined) {
      freeBuffer(old.buffer);
    } else if (isLarge) {
      this.kept = old;
      // Fake timers may replace `queueMicrotask`, but leave promises alone.
      void Promise.resolve().then(() => this.shrink());
    }
  }

  /** Throws if the loan of that generation has ended. */
  check(generation: number): void {
    if (generation !== this.generation) throw staleError();
  }

  private shrink(): void {
    const { memory } = this.lend(0);
    this.use(this.kept!);
    this.kept = undefined;
    freeBuffer(memory);
  }

  private use(bytes: Buffer): void {
    this.bytes = bytes;
    this.memory = bytes.buffer;
    this.sizeBytes = bytes.length;
    this.view = new DataView(this.memory, 0, bytes.length);
  }
}

function staleError(): TypeError {
  const message = 'a cache was called in the middle of an operation, and reused its working memory';
  return withCode('ERR_MEMSHARE_REENTRY', new TypeError(message));
}
