/**
 * Unpacks zstd a frame at a time. Node's own stream ends without a word after a file's first frame,
 * and Node 22's also where the file is cut short, so the frames are found here, as RFC 8878 lays
 * them out.
 */
import type { FileHandle } from 'node:fs/promises';
import { pipeline, type Transform } from 'node:stream';
import zlib from 'node:zlib';
import { InputError } from '../input-error.js';

/** The hex of a frame of data, or of one to skip, with which `pzstd` starts. */
export const ZSTD_MAGIC = /^(28b52ffd|5.2a4d18)/;
const DATA_MAGIC = 0xfd2fb528;
const REPEATED_BYTE_BLOCK = 1;
/** `ZSTD_d_windowLogMax`, raised to what `zstd --long` can use. */
const OPTIONS = { params: { 100: 31 } };

export async function* unzstd(
  file: FileHandle,
  bytesBetween: (start: number, end: number) => AsyncIterable<Buffer>,
): AsyncGenerator<Buffer> {
  const { createZstdDecompress } = zlib as {
    createZstdDecompress?: (options: object) => Transform;
  };
  if (createZstdDecompress === undefined) {
    throw new InputError(
      'this is packed with zstd, which Node reads from version 22.15; ' +
        'unpack it with: zstd -dc FILE | memshare replay -',
    );
  }
  const { size } = await file.stat();
  for (let start = 0; start < size;) {
    const { end, hasData } = await frameAt(file, start);
    if (end > size) throw cutShort();
    if (hasData) yield* pipeline(bytesBetween(start, end), createZstdDecompress(OPTIONS), () => {});
    start = end;
  }
}

async function frameAt(
  file: FileHandle,
  start: number,
): Promise<{ end: number; hasData: boolean }> {
  const header = await readExactly(file, start, 8);
  if (!ZSTD_MAGIC.test(header.toString('hex'))) throw new InputError('the zstd data is damaged');
  if (header.readUInt32LE(0) !== DATA_MAGIC) {
    return { end: start + 8 + header.readUInt32LE(4), hasData: false };
  }
  const flags = header[4];
  const isOneSegment = (flags >> 5) & 1;
  const windowBytes = 1 - isOneSegment;
  const dictionaryBytes = [0, 1, 2, 4][flags & 3];
  const contentSizeBytes = [isOneSegment, 2, 4, 8][flags >> 6];
  const checksumBytes = 4 * ((flags >> 2) & 1);

  let position = start + 5 + windowBytes + dictionaryBytes + contentSizeBytes;
  for (let isLast = false; !isLast;) {
    const block = (await readExactly(file, position, 3)).readUIntLE(0, 3);
    position += 3 + (((block >> 1) & 3) === REPEATED_BYTE_BLOCK ? 1 : block >> 3);
    isLast = (block & 1) === 1;
  }
  return { end: position + checksumBytes, hasData: true };
}

async function readExactly(file: FileHandle, position: number, length: number): Promise<Buffer> {
  const { buffer, bytesRead } = await file.read(Buffer.alloc(length), 0, length, position);
  if (bytesRead < length) throw cutShort();
  return buffer;
}

function cutShort(): InputError {
  return new InputError('the zstd data is cut short');
}
