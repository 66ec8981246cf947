/**
 * Replaces a file so that, whenever the process or the machine stops, the path has either all of the
 * old contents or all of the new. They are written to a draft in the same directory, which is flushed
 * to the disk and then renamed.
 */
import { randomBytes } from 'node:crypto';
import { type FileHandle, lstat, open, opendir, realpath, rename, rm } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { outOfRange } from '../support/errors.js';

const OWNER_ONLY = 0o600;
const DRAFT_SUFFIX = /\.[0-9a-f]{12}\.tmp$/;
/** A draft that has not been written to for this long was left by a process that was killed. */
const ABANDONED_MS = 10 * 60_000;

export async function replaceFile<T>(
  wantedPath: string,
  write: (file: FileHandle) => Promise<T>,
): Promise<T> {
  const path = await destinationOf(resolve(wantedPath));
  const draftPath = `${path}.${randomBytes(6).toString('hex')}.tmp`;
  const draft = await open(draftPath, 'wx', OWNER_ONLY);
  try {
    // The new draft tells the time by the disk's own clock.
    await removeDrafts(path, (await draft.stat()).mtimeMs - ABANDONED_MS).catch(ignore);
    const result = await write(draft);
    await draft.sync();
    await draft.close();
    await rename(draftPath, path);
    // Not every system can. The file is whole either way, but after a power cut it may be the old one.
    await syncDirectory(dirname(path)).catch(ignore);
    return result;
  } catch (error) {
    await draft.close().catch(ignore);
    await rm(draftPath).catch(ignore);
    throw error;
  }
}

/** A rename replaces whatever is there, so a link is followed first, and a device is refused. */
async function destinationOf(path: string): Promise<string> {
  const realPath = await realpath(path).catch(() => path);
  const stats = await lstat(realPath).catch(ignore);
  if (stats === undefined || stats.isFile() || stats.isSymbolicLink()) return realPath;
  throw outOfRange('target', 'the path of a regular file, or of none yet', path);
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

function ignore(): undefined {
  return undefined;
}
