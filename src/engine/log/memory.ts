/**
 * Where a cache's segments come from, and the tables that the cleaner's worker uses.
 *
 * A private buffer is freed the moment that it is given up. A shared one cannot be: it goes only when every
 * thread that saw it has collected it, and its size does not bring a collection on. So a shared buffer that
 * is given up is kept for reuse, by this cache or the next on the thread. It is kept weakly, so that a
 * collection still frees it.
 */
import { freeBuffer, spareNoBuffers } from '../../support/free-buffer.js';
import { powerOfTwoBelow } from '../../support/numbers.js';

/** The shared buffers that this thread's caches have given up, by size. */
const reusable = new Map<number, WeakRef<ArrayBufferLike>[]>();

export class Memory {
  private readonly held = new Set<ArrayBufferLike>();

  /** `isShared` is whether other threads must be able to reach it. */
  constructor(readonly isShared: boolean) {}

  /** Returns zeroed bytes at the start of a buffer. A shared buffer's size is rounded up to a power of two. */
  allocate(sizeBytes: number): Uint8Array {
    const buffer = this.isShared ? sharedBuffer(sizeBytes) : new ArrayBuffer(sizeBytes);
    this.held.add(buffer);
    return new Uint8Array(buffer, 0, sizeBytes);
  }

  /** Takes any view of what `allocate` returned. No thread may write to it again. */
  free({ buffer }: { readonly buffer: ArrayBufferLike }): void {
    if (!this.held.delete(buffer)) return;
    if (!this.isShared) return freeBuffer(buffer);
    const buffers = reusable.get(buffer.byteLength) ?? [];
    reusable.set(buffer.byteLength, buffers);
    buffers.push(new WeakRef(buffer));
  }

  /** A worker that hung may yet write to what is held now, so none of that is reused once it is freed. */
  quarantine(): void {
    this.held.clear();
  }

  close(): void {
    spareNoBuffers();
    for (const buffer of this.held) this.free({ buffer });
  }
}

/** Shared sizes are rounded up to a power of two, so that there are few of them, and a buffer finds a new use. */
export function sharedBytesFor(leastBytes: number): number {
  return powerOfTwoBelow(Math.max(1, 2 * leastBytes - 1));
}

function sharedBuffer(leastBytes: number): ArrayBufferLike {
  const sizeBytes = sharedBytesFor(leastBytes);
  const buffers = reusable.get(sizeBytes) ?? [];
  while (buffers.length > 0) {
    const buffer = buffers.pop()!.deref();
    if (buffer !== undefined) return new Uint8Array(buffer).fill(0).buffer;
  }
  return new SharedArrayBuffer(sizeBytes);
}
