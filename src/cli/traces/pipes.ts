/** A trace is read more than once and a pipe cannot be, so what comes through one is copied to disk. */
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createReadStream, fstatSync, statSync } from 'node:fs';
import { type FileHandle, open, unlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { lineTooLong, MAX_LONG_LINE_LENGTH } from '../formats/lines.js';
import { InputError } from '../input-error.js';

export const STANDARD_INPUT = '-';
const SOCKET_WAIT_MS = 2000;

/** Whether something is being sent to standard input. */
export async function isInputPiped(): Promise<boolean> {
  const stats = fstatSync(0);
  if (stats.isCharacterDevice()) return false;
  // A program that starts this one often leaves it a socket that it neither writes to nor closes.
  const signal = stats.isSocket() ? AbortSignal.timeout(SOCKET_WAIT_MS) : undefined;
  await once(process.stdin, 'readable', { signal }).catch(() => process.stdin.destroy());
  return process.stdin.readableLength > 0;
}

/** Copies a pipe to a temporary file. Gives `undefined` for an ordinary file. */
export async function copyIfPipe(path: string): Promise<FileHandle | undefined> {
  if (path !== STANDARD_INPUT && !isPipe(path)) return undefined;
  const isInput = path === STANDARD_INPUT || path === '/dev/stdin';
  const temporary = join(tmpdir(), `memshare-${randomUUID()}`);
  try {
    const copy = await open(temporary, 'wx+', 0o600);
    // With no name, the copy is gone when the process ends, however it ends.
    await unlink(temporary);
    const input: AsyncIterable<Buffer> = isInput ? process.stdin : createReadStream(path);
    let unbrokenBytes = 0;
    for await (const bytes of input) {
      // A line with no end would fill the disk before any reader could refuse it.
      unbrokenBytes =
        bytes.includes('\n') || bytes.includes('\r') ? 0 : unbrokenBytes + bytes.length;
      if (unbrokenBytes > MAX_LONG_LINE_LENGTH) throw lineTooLong(MAX_LONG_LINE_LENGTH);
      await copy.appendFile(bytes);
    }
    return copy;
  } catch (error) {
    if (error instanceof InputError)
      throw new InputError(`${isInput ? 'Standard input' : path}: ${error.message}`);
    throw new InputError(
      `The input could not be copied to ${tmpdir()}: ${(error as Error).message}`,
    );
  }
}

function isPipe(path: string): boolean {
  try {
    const stats = statSync(path);
    return stats.isFIFO() || stats.isSocket();
  } catch {
    // Reading it will fail too, and say why.
    return false;
  }
}
