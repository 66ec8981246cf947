/** The five public traces, where they are published, and how each writes down its keys. */
import { existsSync } from 'node:fs';
import { mkdir, readFile, rename, writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import xz from 'xz-decompress';
import { InputError } from '../../../src/cli/input-error.js';

const GITHUB = 'https://raw.githubusercontent.com';
const CAFFEINE =
  'ben-manes/caffeine/HEAD/simulator/src/main/resources/com/github/benmanes/caffeine/cache/simulator/parser';
const OTTER = 'maypok86/otter/HEAD/benchmarks/simulator/trace';
const DOWNLOAD_TIMEOUT_MS = 120_000;

function* fourByteKeys(bytes: Buffer) {
  for (let at = 0; at + 4 <= bytes.length; at += 4) yield bytes.readUInt32BE(at);
}

function* numberOnEachLine(bytes: Buffer) {
  for (const [, key] of bytes.toString().matchAll(/^(\d+)\s*?$/gm)) yield Number(key);
}

function* runsOfBlocks(bytes: Buffer) {
  for (const [, first, count] of bytes.toString().matchAll(/^(\d+) +(\d+)/gm)) {
    for (let block = 0; block < Number(count); block++) yield Number(first) + block;
  }
}

export const SOURCES = {
  orm: { path: `${CAFFEINE}/cache2k/orm-busy.trace.xz`, keysIn: fourByteKeys },
  oltp: { path: `${OTTER}/arc/oltp.gz`, keysIn: runsOfBlocks },
  web07: { path: `${CAFFEINE}/cache2k/web07.trace.xz`, keysIn: fourByteKeys },
  web12: { path: `${CAFFEINE}/cache2k/web12.trace.xz`, keysIn: fourByteKeys },
  sprite: { path: `${CAFFEINE}/lirs/sprite.trace.gz`, keysIn: numberOnEachLine },
};

export type Tenant = keyof typeof SOURCES;

/** Gets the files that the folder lacks. */
export async function download(folder: string, origin = GITHUB): Promise<void> {
  for (const { path } of Object.values(SOURCES)) {
    const [url, file] = [`${origin}/${path}`, join(folder, basename(path))];
    if (existsSync(file)) continue;
    try {
      const response = await fetch(url, { signal: AbortSignal.timeout(DOWNLOAD_TIMEOUT_MS) });
      if (!response.ok) throw new Error(`status ${response.status}`);
      await mkdir(folder, { recursive: true });
      // Only a whole file gets the name that the next run looks for.
      await writeFile(`${file}.part`, Buffer.from(await response.arrayBuffer()));
      await rename(`${file}.part`, file);
    } catch (error) {
      throw new InputError(`Could not download ${url}: ${(error.cause ?? error).message}`);
    }
  }
}

export async function keysOf(tenant: Tenant, folder: string): Promise<Iterable<number>> {
  const { path, keysIn } = SOURCES[tenant];
  const file = join(folder, basename(path));
  if (!existsSync(file)) {
    throw new InputError(`${file} is missing. Add --download, or get it from ${GITHUB}/${path}`);
  }
  try {
    const packed = await readFile(file);
    return keysIn(file.endsWith('.xz') ? await unxz(packed) : gunzipSync(packed));
  } catch (error) {
    throw new InputError(`${file} could not be unpacked: ${error.message}`);
  }
}

async function unxz(packed: Buffer): Promise<Buffer> {
  const stream = new xz.XzReadableStream(new Blob([packed]).stream());
  return Buffer.from(await new Response(stream).arrayBuffer());
}
