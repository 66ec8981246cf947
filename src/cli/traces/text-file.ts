/** Streams a file as text. Its first bytes, never its name, say how it is packed and encoded. */
import { open } from 'node:fs/promises';
import { pipeline } from 'node:stream';
import { TextDecoder } from 'node:util';
import { createGunzip } from 'node:zlib';
import { InputError } from '../input-error.js';

export interface ReadOptions {
  /** The encoding of a file that is neither UTF-8 nor UTF-16, such as `'windows-1252'`. */
  encoding?: string;
  /** Told what fraction of the file has been read. */
  onProgress?: (fraction: number) => void;
}

const GZIP_MAGIC = '1f8b';
const OTHER_FORMATS: Record<string, string> = {
  '504b0304': 'a zip archive or a workbook',
  d0cf11e0: 'a workbook',
  '28b52ffd': 'packed with zstd',
  fd377a58: 'packed with xz',
};
const FILE_FAULTS: Record<string, string> = {
  ENOENT: 'there is no such file',
  EISDIR: 'this is a folder, not a file',
  EACCES: 'you may not read this file',
  Z_BUF_ERROR: 'the gzip data is cut short',
  Z_DATA_ERROR: 'the gzip data is damaged',
};

export async function* readText(path: string, options: ReadOptions): AsyncGenerator<string> {
  let decoder: TextDecoder | undefined;
  try {
    for await (const bytes of await openBytes(path, options)) {
      decoder ??= new TextDecoder(encodingOf(bytes) ?? options.encoding);
      yield decoder.decode(bytes, { stream: true });
    }
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    throw code === undefined ? error : new InputError(FILE_FAULTS[code] ?? message);
  }
  if (decoder) yield decoder.decode();
}

async function openBytes(
  path: string,
  { onProgress }: ReadOptions,
): Promise<AsyncIterable<Buffer>> {
  const file = await open(path);
  try {
    const { size } = await file.stat();
    const magic = (await file.read(Buffer.alloc(4), 0, 4, 0)).buffer.toString('hex');
    if (magic in OTHER_FORMATS) {
      throw new InputError(`this is ${OTHER_FORMATS[magic]}; save it as CSV, plain or gzipped`);
    }
    const stream = file.createReadStream({ start: 0 });
    stream.pause().on('data', () => onProgress?.(stream.bytesRead / size));
    // A failure at either end of the pipeline reaches whoever reads from it.
    return magic.startsWith(GZIP_MAGIC) ? pipeline(stream, createGunzip(), () => {}) : stream;
  } catch (error) {
    await file.close();
    throw error;
  }
}

/** UTF-16 without a byte-order mark shows itself by the zero half of its first letter. */
function encodingOf([first, second, third]: Buffer): string | undefined {
  if (first === 0xef && second === 0xbb && third === 0xbf) return 'utf-8';
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return undefined;
}
