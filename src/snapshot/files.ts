/**
 * Moves a snapshot's bytes to and from a file.
 *
 * A file is replaced atomically: whenever the process or the machine stops, the path has either all of
 * the old contents or all of the new. They are written to a draft in the same directory, which is
 * flushed to the disk and then renamed.
 *
 * A slow save must not land on top of a later one. In one thread, saves to a file take turns. Between
 * threads and processes, a file's time of modification is set to when its save began, and a draft
 * gives way to a file that began later.
 */
import { randomBytes } from 'node:crypto';
import { constants, lstatSync, readlinkSync, realpathSync, statSync } from 'node:fs';
import { type FileHandle, lstat, open, opendir, rename, rm, utimes } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { outOfRange } from '../support/errors.js';
import { freeBuffer } from '../support/free-buffer.js';
import { MiB } from '../support/numbers.js';
import { ignore } from './streams.js';

const NEW_FILE = constants.O_WRONLY | constants.O_CREAT | constants.O_EXCL;
const OWNER_ONLY = 0o600;
const DRAFT_SUFFIX = /\.[0-9a-f]{12}\.tmp$/;
/** A draft that has not been written to for this long was left by a process that was killed. */
const ABANDONED_MS = 10 * 60_000;
/** The errors for a mount point, and for a directory that the system or `--permission` protects. */
const UNREPLACEABLE = ['EBUSY', 'EXDEV', 'EROFS', 'EACCES', 'EPERM', 'ERR_ACCESS_DENIED'];

/** For each file that any cache is saving: a promise that settles when its last save ends. */
const lastSaves = new Map<string, Promise<unknown>>();

/**
 * The real path that a save replaces. A rename would replace a link or a device itself, so links are
 * followed, even to a missing file, and a device is refused. It is synchronous to keep saves in order.
 */
export function destinationOf(path: string): string {
  // This also throws for a circle of links.
  if (statSync(path, { throwIfNoEntry: false })?.isFile() === false) {
    throw outOfRange('target', 'the path of a regular file, or of none yet', path);
  }
  const directory = realpathSync.native(dirname(path));
  const place = join(directory, basename(path));
  if (!lstatSync(place, { throwIfNoEntry: false })?.isSymbolicLink()) return place;
  const link = readlinkSync(place);
  // `join` would cancel a `..` against the name before it, which may be a link itself.
  return destinationOf(isAbsolute(link) ? link : directory + sep + link);
}

/** Gives `save` a promise of the end of the earlier saves to `destination`, and makes later ones wait for it. */
export function inTurn<T>(destination: string, save: (turn: unknown) => Promise<T>): Promise<T> {
  const turn = lastSaves.get(destination);
  const saving = save(turn);
  const end = Promise.allSettled([turn, saving]).then(() => {
    if (lastSaves.get(destination) === end) lastSaves.delete(destination);
  });
  lastSaves.set(destination, end);
  return saving;
}

/** The end of the saves to `path` that are under way, if there are any. */
export function savesTo(path: string): Promise<unknown> | undefined {
  try {
    return lastSaves.size === 0 ? undefined : lastSaves.get(destinationOf(path));
  } catch {
    // Nothing can be saved there.
    return undefined;
  }
}

/** `write` is given the draft, and the size of the file that it would replace. */
export async function replaceFile<T>(
  path: string,
  write: (draft: FileHandle, oldBytes: number) => Promise<T>,
): Promise<T> {
  const explain = (error: NodeJS.ErrnoException): never => {
    throw UNREPLACEABLE.includes(error.code!) ? withRemedy(error, path) : error;
  };
  const old = await lstat(path).catch(ignore);
  const draftPath = `${path}.${randomBytes(6).toString('hex')}.tmp`;
  // Node's permission model has no fsync, so there each write waits for the disk instead.
  const canSync = (process as Partial<NodeJS.Process>).permission === undefined;
  const flags = NEW_FILE | (canSync ? 0 : constants.O_SYNC);
  const draft = await open(draftPath, flags, OWNER_ONLY).catch(explain);
  try {
    // The new draft tells the time by the disk's own clock.
    const beganMs = (await draft.stat()).mtimeMs;
    await removeDrafts(path, beganMs - ABANDONED_MS).catch(ignore);
    const result = await write(draft, old?.size ?? 0);
    await utimes(draftPath, beganMs / 1000, beganMs / 1000).catch(ignore);
    if (canSync) await draft.sync();
    await draft.close();
    const present = await lstat(path).catch(ignore);
    if (present !== undefined && present.ino !== old?.ino && present.mtimeMs > beganMs) {
      await rm(draftPath);
      return result;
    }
    await rename(draftPath, path).catch(explain);
    // Where a directory cannot be flushed, a power cut may bring back the old file, which is whole too.
    await syncDirectory(dirname(path)).catch(ignore);
    return result;
  } catch (error) {
    await draft.close().catch(ignore);
    await rm(draftPath).catch(ignore);
    throw error;
  }
}

/** Explains a failure to replace the file, and keeps its `code`. */
function withRemedy(cause: NodeJS.ErrnoException, path: string): Error {
  const message =
    `${path} cannot be replaced (${cause.code}): a snapshot is written beside it, and then renamed. ` +
    'Save into a directory that this process can write to. In a container, mount the directory ' +
    'rather than the file. Or pass a stream, such as fs.createWriteStream(path), which is not atomic.';
  return Object.assign(new Error(message, { cause }), cause);
}

async function removeDrafts(path: string, beforeMs: number): Promise<void> {
  const prefix = basename(path);
  for await (const { name } of await opendir(dirname(path))) {
    if (!name.startsWith(prefix) || name.search(DRAFT_SUFFIX) !== prefix.length) continue;
    const draftPath = join(dirname(path), name);
    if ((await lstat(draftPath)).mtimeMs < beforeMs) await rm(draftPath);
  }
}

async function syncDirectory(path: string): Promise<void> {
  const directory = await open(path, 'r');
  await directory.sync().finally(() => directory.close());
}

/** A file is read and written through two buffers of this size: one for the disk while we have the other. */
const BUFFER_BYTES = MiB;

/** Copies each chunk before it asks for the next. Returns the bytes written. */
export async function writeFile(
  file: FileHandle,
  chunks: AsyncIterable<Uint8Array>,
): Promise<number> {
  let [buffer, other] = twoBuffers();
  let [filledBytes, writtenBytes] = [0, 0];
  let writing = Promise.resolve();
  const flush = async (): Promise<void> => {
    await writing;
    // Unlike `write`, this goes on after a partial write, and so finds out why it was partial.
    writing = awaitedLater(file.writeFile(buffer.subarray(0, filledBytes)));
    writtenBytes += filledBytes;
    [buffer, other, filledBytes] = [other, buffer, 0];
  };
  try {
    for await (const chunk of chunks) {
      if (filledBytes + chunk.length > BUFFER_BYTES) await flush();
      buffer.set(chunk, filledBytes);
      filledBytes += chunk.length;
    }
    await flush();
    await writing;
    return writtenBytes;
  } finally {
    // The disk may still be reading one of the buffers.
    await writing.catch(ignore);
    freeBoth(buffer, other);
  }
}

/** Each chunk's memory is reused for a later one. A file stream would leave as much garbage as the file is long. */
export async function* readFile(path: string): AsyncGenerator<Uint8Array, void> {
  const file = await open(path, 'r');
  let [buffer, other] = twoBuffers();
  try {
    for (let reading = file.read(buffer); ; [buffer, other] = [other, buffer]) {
      const { bytesRead } = await reading;
      if (bytesRead === 0) return;
      reading = awaitedLater(file.read(other));
      yield buffer.subarray(0, bytesRead);
    }
  } finally {
    // Closing waits for a read that is under way.
    await file.close();
    freeBoth(buffer, other);
  }
}

function twoBuffers(): [Buffer, Buffer] {
  return [Buffer.allocUnsafeSlow(BUFFER_BYTES), Buffer.allocUnsafeSlow(BUFFER_BYTES)];
}

function freeBoth(one: Buffer, other: Buffer): void {
  freeBuffer(one.buffer);
  freeBuffer(other.buffer);
}

/** Keeps a failure from counting as unhandled in the meantime. */
function awaitedLater<T>(promise: Promise<T>): Promise<T> {
  promise.catch(ignore);
  return promise;
}

export function isPath(place: unknown): place is string | URL {
  return typeof place === 'string' || place instanceof URL;
}

export function pathOf(name: string, place: string | URL): string {
  if (place === '') throw outOfRange(name, 'a path', place);
  return typeof place === 'string' ? place : fileURLToPath(place.href);
}
