import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { withoutContext } from './async-context.js';

let closedPort: MessagePort | undefined;

/**
 * Gives a buffer's memory back now, by detaching it. The garbage collector would do so only at its next
 * full collection, which an idle process, or one with a large heap, can put off for a long time.
 *
 * The caller must own all of the buffer, so not one that Node's pool of small Buffers has cut up. Every
 * view of it is left empty. A shared buffer cannot be detached, and is left as it is.
 */
export function freeBuffer(buffer: ArrayBufferLike): void {
  if (buffer.byteLength === 0 || buffer[Symbol.toStringTag] !== 'ArrayBuffer') return;
  const { transfer } = buffer as { transfer?: (lengthBytes: number) => ArrayBuffer };
  if (transfer !== undefined) transfer.call(buffer, 0);
  else discard(buffer as ArrayBuffer);
}

/** Transfers a buffer or a port to a closed port, which destroys it. Node 20 has no other way to detach. */
export function discard(transferable: ArrayBuffer | MessagePort): void {
  if (closedPort === undefined) {
    closedPort = withoutContext(() => new MessageChannel()).port1;
    closedPort.close();
  }
  closedPort.postMessage(undefined, [transferable]);
}
