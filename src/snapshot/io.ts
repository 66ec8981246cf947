/** Moves a snapshot's bytes to and from a file or a stream. */
import { open } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { fileURLToPath } from 'node:url';
import { checkMethods } from '../support/checks.js';
import { outOfRange, wrongType } from '../support/errors.js';
import { replaceFile } from './atomic-file.js';
import { MAX_BLOCK_BYTES } from './format.js';
import type { SnapshotSource, SnapshotTarget } from './types.js';

/** Each of `chunks` need only be good until the next. Returns the bytes written. */
export async function writeTo(
  target: SnapshotTarget,
  chunks: AsyncIterable<Uint8Array>,
): Promise<number> {
  let writtenBytes = 0;
  if (isPath(target)) {
    await replaceFile(pathOf('target', target), async (file) => {
      for await (const chunk of chunks) {
        // Unlike `write`, this goes on after a partial write, and so finds out why it was partial.
        await file.writeFile(chunk);
        writtenBytes += chunk.length;
      }
    });
    return writtenBytes;
  }
  checkMethods('target', target, ['write', 'end', 'on'], 'a path or a writable stream');
  await pipeline(async function* () {
    for await (const chunk of chunks) {
      writtenBytes += chunk.length;
      // A stream may keep what it is given.
      yield Buffer.from(chunk);
    }
  }, target);
  return writtenBytes;
}

/** Each chunk is good until the next. */
export function readFrom(source: SnapshotSource): AsyncIterable<unknown> {
  if (isPath(source)) return readFile(pathOf('source', source));
  if (typeof source?.[Symbol.asyncIterator] === 'function') return source;
  throw wrongType('source', 'a path or a readable stream', source);
}

/** A file stream would leave as much garbage as the file is long. */
async function* readFile(path: string): AsyncGenerator<Uint8Array, void> {
  const file = await open(path, 'r');
  try {
    const buffer = Buffer.allocUnsafeSlow(MAX_BLOCK_BYTES);
    for (;;) {
      const { bytesRead } = await file.read(buffer, 0, buffer.length, null);
      if (bytesRead === 0) return;
      yield buffer.subarray(0, bytesRead);
    }
  } finally {
    await file.close();
  }
}

function isPath(place: unknown): place is string | URL {
  return typeof place === 'string' || place instanceof URL;
}

function pathOf(name: string, place: string | URL): string {
  if (place === '') throw outOfRange(name, 'a path', place);
  return typeof place === 'string' ? place : fileURLToPath(place.href);
}
