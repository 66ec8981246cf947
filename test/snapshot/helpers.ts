import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';

/** The snapshot of a cache or a view. */
export async function bytesOf(cache, options?) {
  const stream = new PassThrough();
  const [bytes] = await Promise.all([buffer(stream), cache.save(stream, options)]);
  return bytes;
}

export const streamOf = (bytes) => Readable.from([bytes]);

export async function copy(from, to) {
  return to.restore(streamOf(await bytesOf(from)));
}

/** A source that calls `action` once the reader has taken `offset` bytes. */
export async function* interrupted(bytes, offset, action) {
  yield bytes.subarray(0, offset);
  await action();
  yield bytes.subarray(offset);
}

export function contentsOf(cache) {
  return new Map(cache.tenants().map((id) => [id, new Map(cache.entries(id))]));
}

/** A directory that is removed when the test ends. */
export function scratchDirectory() {
  const directory = mkdtempSync(join(tmpdir(), 'memshare-snapshot-'));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  return directory;
}
