import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { withoutContext } from './async-context.js';
import { MiB } from './numbers.js';

/**
 * The first buffer that a thread detaches makes V8 check every typed array for that from then on, in the user's
 * code too. It costs a `set` a few percent. So this much, which a cache gives up as it first fills, is left to the collector.
 */
const MAX_SPARED_BYTES = MiB;

/** The buffers that were left to the collector. It is `undefined` once detaching has begun. */
let spared: WeakRef<ArrayBufferLike>[] | undefined = [];
let sparedBytes = 0;
let closedPort: MessagePort | undefined;

/**
 * Gives a buffer's memory back now, by detaching it. The garbage collector would do so only at its next
 * full collection, which an idle process, or one with a large heap, can put off for a long time.
 *
 * The caller must own all of the buffer, so not one that Node's pool of small Buffers has cut up. No view
 * of it may be used again. A shared buffer cannot be detached, and is left as it is.
 */
export function freeBuffer(buffer: ArrayBufferLike): void {
  if (buffer.byteLength === 0 || buffer[Symbol.toStringTag] !== 'ArrayBuffer') return;
  if (spared !== undefined) {
    spared.push(new WeakRef(buffer));
    if ((sparedBytes += buffer.byteLength) > MAX_SPARED_BYTES) spareNoBuffers();
    return;
  }
  const { transfer } = buffer as { transfer?: (lengthBytes: number) => ArrayBuffer };
  if (transfer !== undefined) transfer.call(buffer, 0);
  else discard(buffer as ArrayBuffer);
}

/** Frees the buffers that were spared, and every later one. Call when a user asks for memory back. */
export function spareNoBuffers(): void {
  const buffers = spared?.map((reference) => reference.deref()) ?? [];
  spared = undefined;
  for (const buffer of buffers) if (buffer !== undefined) freeBuffer(buffer);
}

/** Transfers a buffer or a port to a closed port, which destroys it. Node 20 has no other way to detach. */
export function discard(transferable: ArrayBuffer | MessagePort): void {
  if (closedPort === undefined) {
    closedPort = withoutContext(() => new MessageChannel()).port1;
    closedPort.close();
  }
  closedPort.postMessage(undefined, [transferable]);
}
