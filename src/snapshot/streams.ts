/** Moves a snapshot's bytes to and from the user's streams, which may end, fail or stall at any time. */
import type { Readable, Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import type { ReadableStream } from 'node:stream/web';
import { checkMethods } from '../support/checks.js';
import { wrongType } from '../support/errors.js';
import { incomplete } from './format.js';

/**
 * Ends a save or a restore wherever it is waiting: a stream may never answer. Unlike a race against
 * one long-lived promise, it keeps nothing of the waits that are over.
 */
export class Cancellation {
  private cause: { readonly error: unknown } | undefined = undefined;
  private readonly waits = new Set<(error: unknown) => void>();

  /** The first error stands. */
  cancel(error: unknown): void {
    this.cause ??= { error };
    for (const reject of this.waits) reject(this.cause.error);
  }

  throwIfCancelled(): void {
    if (this.cause !== undefined) throw this.cause.error;
  }

  wait<T>(promise: T | PromiseLike<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.cause !== undefined) reject(this.cause.error);
      this.waits.add(reject);
      void Promise.resolve(promise)
        .then(resolve, reject)
        .finally(() => this.waits.delete(reject));
    });
  }
}

export function ignore(): undefined {
  return undefined;
}

/** Returns the bytes written. `pipeline` is not used, since it waits for ever on a stream that someone else has ended. */
export async function writeStream(
  target: NodeJS.WritableStream,
  produce: () => Promise<AsyncIterable<Uint8Array>>,
  cancellation: Cancellation,
): Promise<number> {
  checkMethods('target', target, ['write', 'end', 'on'], 'a path or a writable stream');
  const stream = target as Writable;
  const endedEarly = (): Error => incomplete('its stream was ended by something else');
  // Listening starts now, so that an error is caught even while the save waits for a restore.
  const finishing = finished(stream, { readable: false });
  let isEnding = false;
  finishing.then(
    () => isEnding || cancellation.cancel(endedEarly()),
    (error: unknown) => cancellation.cancel(error),
  );
  const checkOpen = (): void => {
    cancellation.throwIfCancelled();
    if (stream.writableEnded) throw stream.errored ?? endedEarly();
  };
  try {
    let writtenBytes = 0;
    for await (const chunk of await produce()) {
      checkOpen();
      writtenBytes += chunk.length;
      // A stream may keep what it is given.
      if (stream.write(Buffer.from(chunk))) continue;
      await cancellation.wait(new Promise((resolve) => stream.once('drain', resolve)));
    }
    checkOpen();
    isEnding = true;
    stream.end();
    await cancellation.wait(finishing);
    return writtenBytes;
  } catch (error) {
    // Destroying the stream tells its reader that the snapshot is incomplete.
    if (!stream.writableEnded || isEnding) stream.destroy?.(error as Error);
    throw error;
  }
}

export function checkSource(source: unknown): AsyncIterable<unknown> {
  const iterable = source as AsyncIterable<unknown> | undefined;
  if (typeof iterable?.[Symbol.asyncIterator] === 'function') return iterable;
  throw wrongType('source', 'a path or a readable stream', source);
}

/** Yields the chunks of `source`, and closes it if it is not read to its end. */
export async function* readStream(
  source: AsyncIterable<unknown>,
  cancellation: Cancellation,
): AsyncGenerator<unknown, void> {
  const chunks = iteratorOf(source);
  let isDone = false;
  try {
    for (;;) {
      const next = await cancellation.wait(chunks.next());
      isDone = next.done === true;
      if (isDone) return;
      yield next.value;
    }
  } finally {
    if (!isDone) {
      // An iterator that has stalled does not answer `return` either, so nothing waits for it.
      Promise.resolve(chunks.return?.()).catch(ignore);
      (source as Partial<Readable>).destroy?.();
    }
  }
}

/** A web stream's own iterator cannot be stopped while it waits, but its reader can. */
function iteratorOf(source: AsyncIterable<unknown>): AsyncIterator<unknown> {
  const reader = (source as Partial<ReadableStream<unknown>>).getReader?.();
  if (reader === undefined) return source[Symbol.asyncIterator]();
  return {
    async next() {
      const next = await reader.read();
      if (next.done) reader.releaseLock();
      return next as IteratorResult<unknown>;
    },
    async return() {
      await reader.cancel().finally(() => reader.releaseLock());
      return { done: true, value: undefined };
    },
  };
}
