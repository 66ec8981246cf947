/**
 * The payload of a large entry, as a chain of chunks. The cleaner moves each chunk like any other
 * record, so an entry can be larger than a segment, and no size of entry packs badly.
 */
import type { Head, Log } from './log.js';
import * as record from './record.js';
import { type Address, NO_ADDRESS, offsetOf, type Segment } from './segment.js';

/** The memory that addresses lead to: the log itself, or another thread's view of it. */
export interface Records {
  segmentOf(address: Address): Segment;
  viewOf(address: Address): DataView;
  bytesOf(address: Address): Buffer;
}

/** Follows the chain of chunks that holds a large entry's payload. */
export class ChunkReader<R extends Records = Records> {
  constructor(protected readonly log: R) {}

  /** Copies `lengthBytes` of the payload to `target`, starting `offset` bytes in. */
  read(entry: Address, offset: number, target: Uint8Array, lengthBytes = target.length): void {
    this.eachPiece(entry, offset, lengthBytes, (piece, done) => target.set(piece, done));
  }

  startsWith(entry: Address, prefix: Uint8Array): boolean {
    let same = true;
    this.eachPiece(entry, 0, prefix.length, (piece, done) => {
      for (let i = 0; i < piece.length; i++) same &&= piece[i] === prefix[done + i];
    });
    return same;
  }

  /** The entry that a record is, or is a chunk of. */
  entryOf(address: Address): Address {
    const flags = record.flagsOf(this.log.viewOf(address), offsetOf(address));
    return flags & record.CHUNK ? this.linkOf(address, record.ENTRY) : address;
  }

  /** Visits the parts of chunks that hold a range of the payload. */
  protected eachPiece(
    entry: Address,
    offset: number,
    lengthBytes: number,
    visit: (piece: Uint8Array, doneBytes: number) => void,
  ): void {
    let skipBytes = offset;
    for (let chunk = this.first(entry), done = 0; done < lengthBytes;) {
      const { view, buffer } = this.log.segmentOf(chunk);
      const at = offsetOf(chunk);
      const heldBytes = record.lengthOf(view, at) - record.HEADER_BYTES;
      if (skipBytes < heldBytes) {
        const pieceBytes = Math.min(heldBytes - skipBytes, lengthBytes - done);
        visit(new Uint8Array(buffer, at + record.HEADER_BYTES + skipBytes, pieceBytes), done);
        done += pieceBytes;
      }
      skipBytes = Math.max(0, skipBytes - heldBytes);
      chunk = record.linkOf(view, at, record.NEXT);
    }
  }

  first(entry: Address): Address {
    return record.describedField(this.log.viewOf(entry), offsetOf(entry), record.FIRST_CHUNK);
  }

  protected linkOf(chunk: Address, link: number): Address {
    return record.linkOf(this.log.viewOf(chunk), offsetOf(chunk), link);
  }
}

/** The owner's side, which also writes chains. */
export class Chunks extends ChunkReader<Log> {
  /** The bytes of log that the chunks of a payload take. */
  footprint(payloadBytes: number): number {
    const count = Math.ceil(payloadBytes / this.maxPieceBytes);
    return record.padded(payloadBytes) + count * record.HEADER_BYTES;
  }

  /** Appends an empty chain for the entry at `entry`, and points its descriptor to it. */
  allocate(head: Head, entry: Address, payloadBytes: number): void {
    const { log } = this;
    let previous = NO_ADDRESS;
    for (let left = payloadBytes; left > 0; left -= this.maxPieceBytes) {
      const lengthBytes = record.HEADER_BYTES + Math.min(left, this.maxPieceBytes);
      const chunk = log.append(head, record.padded(lengthBytes));
      record.writeHeader(log.viewOf(chunk), offsetOf(chunk), record.CHUNK, lengthBytes, 0);
      this.writeLink(chunk, record.ENTRY, entry);
      this.writeLink(chunk, record.PREVIOUS, previous);
      this.writeLink(chunk, record.NEXT, NO_ADDRESS);
      this.relinkChunk(chunk);
      previous = chunk;
    }
  }

  free(entry: Address): void {
    for (let chunk = this.first(entry); chunk !== NO_ADDRESS;) {
      const next = this.linkOf(chunk, record.NEXT);
      this.log.free(chunk);
      chunk = next;
    }
  }

  write(entry: Address, offset: number, source: Uint8Array): void {
    this.eachPiece(entry, offset, source.length, (piece, done) =>
      piece.set(source.subarray(done, done + piece.length)),
    );
  }

  /** Points a chunk's neighbours to its new address. */
  relinkChunk(chunk: Address): void {
    const previous = this.linkOf(chunk, record.PREVIOUS);
    const next = this.linkOf(chunk, record.NEXT);
    if (next !== NO_ADDRESS) this.writeLink(next, record.PREVIOUS, chunk);
    if (previous !== NO_ADDRESS) return this.writeLink(previous, record.NEXT, chunk);
    const entry = this.linkOf(chunk, record.ENTRY);
    record.describeField(this.log.viewOf(entry), offsetOf(entry), record.FIRST_CHUNK, chunk);
  }

  /** Points an entry's chunks to its new address. */
  relinkEntry(entry: Address): void {
    for (let chunk = this.first(entry); chunk !== NO_ADDRESS;) {
      this.writeLink(chunk, record.ENTRY, entry);
      chunk = this.linkOf(chunk, record.NEXT);
    }
  }

  private get maxPieceBytes(): number {
    return this.log.budget.maxRecordBytes - record.HEADER_BYTES;
  }

  private writeLink(chunk: Address, link: number, address: Address): void {
    record.writeLink(this.log.viewOf(chunk), offsetOf(chunk), link, address);
  }
}
