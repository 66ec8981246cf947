/** The lower layer of the format: a header, and then a stream of bytes in checksummed blocks. */
import { types } from 'node:util';
import { crc32 } from '../support/crc32.js';
import { wrongType } from '../support/errors.js';
import { freeBuffer } from '../support/free-buffer.js';
import * as format from './format.js';
import { Slices } from './slices.js';

const { SIGNATURE, FILE_HEADER_BYTES, BLOCK_HEADER_BYTES, MAX_BLOCK_BYTES } = format;

/** Frames payloads as blocks. Each call reuses the memory of the last result. */
export class BlockWriter {
  private readonly bytes = Buffer.allocUnsafeSlow(BLOCK_HEADER_BYTES + MAX_BLOCK_BYTES);
  private checksum = 0;

  header(): Buffer {
    const header = this.bytes.subarray(0, FILE_HEADER_BYTES);
    header.set(SIGNATURE);
    header.writeUInt32LE(format.VERSION, SIGNATURE.length);
    this.checksum = crc32(header);
    return header;
  }

  /** An empty payload ends the file. */
  block(payload: Uint8Array): Buffer {
    const { bytes } = this;
    if (payload.length > 0) this.checksum = crc32(payload, this.checksum);
    bytes.writeUInt32LE(payload.length, 0);
    bytes.writeInt32LE(~payload.length, 4);
    bytes.writeUInt32LE(this.checksum, 8);
    bytes.set(payload, BLOCK_HEADER_BYTES);
    return bytes.subarray(0, BLOCK_HEADER_BYTES + payload.length);
  }

  free(): void {
    freeBuffer(this.bytes.buffer);
  }
}

/** Yields the payloads of a snapshot, each once it is verified, all in the same memory. */
export async function* readBlocks(
  source: AsyncIterable<unknown>,
  slices: Slices,
): AsyncGenerator<Buffer, void> {
  const input = new Input(source[Symbol.asyncIterator](), slices);
  try {
    let checksum = crc32(checkHeader(await input.read(FILE_HEADER_BYTES)));
    for (;;) {
      const header = await input.readAll(BLOCK_HEADER_BYTES);
      const lengthBytes = header.readUInt32LE(0);
      const expected = header.readUInt32LE(8);
      if (lengthBytes > MAX_BLOCK_BYTES || header.readInt32LE(4) !== ~lengthBytes) {
        throw format.damaged('a block has an impossible length');
      }
      const payload = await input.readAll(lengthBytes);
      if (lengthBytes > 0) checksum = crc32(payload, checksum);
      if (checksum !== expected) throw format.damaged('a block fails its checksum');
      if (lengthBytes === 0) break;
      yield payload;
    }
    if ((await input.read(1)).length > 0) throw format.damaged('there are bytes after its end');
  } finally {
    await input.close();
  }
}

/** Whether all the blocks of a snapshot are there, and pass their checksums. */
export async function isWhole(source: AsyncIterable<unknown>): Promise<boolean> {
  const payloads = readBlocks(source, new Slices());
  try {
    while (!(await payloads.next()).done);
    return true;
  } catch (error) {
    // An error of the disk says nothing against the file.
    return !(error as NodeJS.ErrnoException).code?.startsWith('ERR_MEMSHARE_SNAPSHOT_');
  }
}

function checkHeader(header: Buffer): Buffer {
  const signature = header.subarray(0, SIGNATURE.length);
  if (!signature.equals(SIGNATURE.subarray(0, signature.length))) throw format.foreign();
  if (header.length < FILE_HEADER_BYTES) throw format.truncated();
  const version = header.readUInt32LE(SIGNATURE.length);
  if (version > format.VERSION) throw format.tooNew(version);
  if (version === 0) throw format.damaged('it has no version');
  return header;
}

/** Cuts chunks of any size into pieces of the size that is asked for, all in the same memory. */
class Input {
  private readonly piece = Buffer.allocUnsafeSlow(MAX_BLOCK_BYTES);
  private chunk: Uint8Array = new Uint8Array(0);

  constructor(
    private readonly chunks: AsyncIterator<unknown>,
    private readonly slices: Slices,
  ) {}

  /** The result is shorter only if the input ends. */
  async read(lengthBytes: number): Promise<Buffer> {
    let filledBytes = 0;
    while (filledBytes < lengthBytes && (this.chunk.length > 0 || (await this.nextChunk()))) {
      const part = this.chunk.subarray(0, lengthBytes - filledBytes);
      this.piece.set(part, filledBytes);
      this.chunk = this.chunk.subarray(part.length);
      filledBytes += part.length;
      // A source that is already in memory never lets the event loop turn.
      this.slices.spend(part.length);
      await this.slices.pause();
    }
    return this.piece.subarray(0, filledBytes);
  }

  async readAll(lengthBytes: number): Promise<Buffer> {
    const piece = await this.read(lengthBytes);
    if (piece.length < lengthBytes) throw format.truncated();
    return piece;
  }

  async close(): Promise<void> {
    freeBuffer(this.piece.buffer);
    await this.chunks.return?.();
  }

  private async nextChunk(): Promise<boolean> {
    const next = await this.chunks.next();
    if (next.done) return false;
    if (!types.isUint8Array(next.value))
      throw wrongType('each chunk of source', 'bytes', next.value);
    this.chunk = next.value;
    return true;
  }
}
