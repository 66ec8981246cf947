/** Streams a file as text. Its first bytes, never its name, say how it is packed and encoded. */
import { type FileHandle, open } from 'node:fs/promises';
import { pipeline } from 'node:stream';
import { TextDecoder } from 'node:util';
import { createGunzip } from 'node:zlib';
import { InputError } from '../input-error.js';
import { unzstd, ZSTD_MAGIC } from './zstd.js';

export interface ReadOptions {
  /** The encoding of a file that is neither UTF-8 nor UTF-16, such as `'windows-1252'`. */
  encoding?: string;
  /** Told what fraction of the file has been read. */
  onProgress?: (fraction: number) => void;
  /** Read in place of the file at the path, and left open. */
  copy?: FileHandle;
}

const CHUNK_BYTES = 64 * 1024;
const GZIP_MAGIC = /^1f8b/;
const OTHER_FORMATS: [RegExp, string][] = [
  [/^504b0304/, 'a zip archive or a workbook; save it as CSV, plain or gzipped'],
  [/^d0cf11e0/, 'a workbook; save it as CSV, plain or gzipped'],
  [/^fd377a58/, 'packed with xz; unpack it with: xz -dc FILE | memshare replay -'],
  [/^425a683.314159/, 'packed with bzip2; unpack it with: bzip2 -dc FILE | memshare replay -'],
];
const FILE_FAULTS: Record<string, string> = {
  ENOENT: 'there is no such file',
  EISDIR: 'this is a folder, not a file',
  EACCES: 'you may not read this file',
};

export async function* readText(path: string, options: ReadOptions): AsyncGenerator<string> {
  let decoder: TextDecoder | undefined;
  let file: FileHandle | undefined;
  let magic = '';
  try {
    file = options.copy ?? (await open(path));
    magic = (await file.read(Buffer.alloc(8), 0, 8, 0)).buffer.toString('hex');
    for await (const bytes of unpacked(file, magic, options)) {
      decoder ??= new TextDecoder(encodingOf(bytes) ?? options.encoding);
      yield decoder.decode(bytes, { stream: true });
    }
  } catch (error) {
    throw explained(error, GZIP_MAGIC.test(magic) ? 'gzip' : 'zstd');
  } finally {
    if (file !== options.copy) await file?.close();
  }
  if (decoder) yield decoder.decode();
}

async function* unpacked(
  file: FileHandle,
  magic: string,
  { onProgress }: ReadOptions,
): AsyncGenerator<Buffer> {
  const other = OTHER_FORMATS.find(([pattern]) => pattern.test(magic));
  if (other) throw new InputError(`this is ${other[1]}`);
  const { size } = await file.stat();

  async function* bytesBetween(start: number, end: number): AsyncGenerator<Buffer> {
    for (let position = start; position < end;) {
      const length = Math.min(CHUNK_BYTES, end - position);
      const { buffer, bytesRead } = await file.read(
        Buffer.allocUnsafe(length),
        0,
        length,
        position,
      );
      if (bytesRead === 0) return;
      position += bytesRead;
      onProgress?.(position / size);
      yield buffer.subarray(0, bytesRead);
    }
  }

  if (ZSTD_MAGIC.test(magic)) yield* unzstd(file, bytesBetween);
  // A failure at either end of the pipeline reaches whoever reads from it.
  else if (GZIP_MAGIC.test(magic)) yield* pipeline(bytesBetween(0, size), createGunzip(), () => {});
  else yield* bytesBetween(0, size);
}

function explained(error: unknown, packing: string): unknown {
  const { code, message } = error as NodeJS.ErrnoException;
  if (code === undefined) return error;
  if (code === 'Z_BUF_ERROR') return new InputError(`the ${packing} data is cut short`);
  if (/^Z(STD)?_/.test(code)) return new InputError(`the ${packing} data is damaged: ${message}`);
  return new InputError(FILE_FAULTS[code] ?? message);
}

/** UTF-16 without a byte-order mark shows itself by the zero half of its first letter. */
function encodingOf([first, second, third]: Buffer): string | undefined {
  if (first === 0xef && second === 0xbb && third === 0xbf) return 'utf-8';
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return undefined;
}
