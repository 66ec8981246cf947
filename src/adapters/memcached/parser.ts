/**
 * Cuts a stream of bytes into commands. The commands do not depend on where the stream was split, and
 * beyond the chunk being read it holds at most one line or one data block, each within its limit.
 * Commands are pulled, so a connection that must wait simply stops asking.
 */
import { close, type Command, invalid, type Store } from './command.js';
import { parseLine } from './grammar.js';
import * as replies from './replies.js';
import { Spool } from './spool.js';

/** Both count the line break. */
export const MAX_LINE_BYTES = 2 * 1024;
export const MAX_RETRIEVAL_LINE_BYTES = 256 * 1024;

const RETRIEVAL = /^g[ae]ts? /;
const RETRIEVAL_PREFIX_BYTES = 5;
const BINARY_MAGIC = 0x80;
const CR = 0x0d;
const LF = 0x0a;
const CRLF_BYTES = 2;
const EMPTY = Buffer.alloc(0);

export class Parser {
  private chunk: Buffer = EMPTY;
  private at = 0;
  private readonly spool = new Spool();
  private awaitingData: Store | undefined = undefined;
  private bytesToSkip = 0;

  constructor(public maxValueBytes: number) {}

  /** Call this only once `next` has used up the last chunk. */
  feed(chunk: Buffer): void {
    this.chunk = chunk;
    this.at = 0;
  }

  /** The next whole command, or `undefined` if the chunk is used up. Nothing follows a `close`. */
  next(): Command | undefined {
    while (this.at < this.chunk.length) {
      const command = this.step();
      if (command !== undefined) return command;
    }
    this.feed(EMPTY);
    return undefined;
  }

  private step(): Command | undefined {
    if (this.awaitingData !== undefined) return this.readData(this.awaitingData);
    if (this.bytesToSkip === 0) return this.readLine();
    this.bytesToSkip -= this.advance(this.bytesToSkip);
    return undefined;
  }

  private readLine(): Command | undefined {
    const { chunk, spool, at: start } = this;
    if (spool.lengthBytes === 0 && chunk[start] === BINARY_MAGIC) return close(replies.NO_BINARY);
    const lineFeed = chunk.indexOf(LF, start);
    const end = (this.at = lineFeed < 0 ? chunk.length : lineFeed + 1);
    if (this.isTooLong(start, end)) return close(replies.LINE_TOO_LONG);
    if (lineFeed >= 0 && spool.lengthBytes === 0) return this.begin(textOf(chunk, start, lineFeed));
    spool.add(chunk.subarray(start, end), MAX_RETRIEVAL_LINE_BYTES);
    if (lineFeed < 0) return undefined;
    const line = spool.take();
    return this.begin(textOf(line, 0, line.length - 1));
  }

  private isTooLong(start: number, end: number): boolean {
    const lengthBytes = this.spool.lengthBytes + end - start;
    if (lengthBytes <= MAX_LINE_BYTES) return false;
    const pieces = [this.spool.view(), this.chunk.subarray(start)];
    const prefix = Buffer.concat(pieces, RETRIEVAL_PREFIX_BYTES).toString('latin1');
    return lengthBytes > MAX_RETRIEVAL_LINE_BYTES || !RETRIEVAL.test(prefix);
  }

  /** A command whose block will be dropped is returned at once, so that its error does not wait. */
  private begin(line: string): Command | undefined {
    const command = parseLine(line);
    if (command.type !== 'store' && command.type !== 'invalid') return command;
    if (command.type === 'store' && command.lengthBytes <= this.maxValueBytes) {
      this.awaitingData = command;
      return undefined;
    }
    if (command.lengthBytes !== undefined) this.bytesToSkip = command.lengthBytes + CRLF_BYTES;
    return command;
  }

  private readData(command: Store): Command | undefined {
    const { spool } = this;
    const { lengthBytes } = command;
    const blockBytes = lengthBytes + CRLF_BYTES;
    let { chunk: bytes, at: start } = this;
    if (this.advance(blockBytes - spool.lengthBytes) < blockBytes) {
      spool.add(bytes.subarray(start, this.at), blockBytes);
      if (spool.lengthBytes < blockBytes) return undefined;
      bytes = spool.take();
      start = 0;
    }
    this.awaitingData = undefined;
    const end = start + lengthBytes;
    if (bytes[end] !== CR || bytes[end + 1] !== LF) {
      return invalid(replies.BAD_BLOCK, command.noreply);
    }
    command.data = bytes.subarray(start, end);
    return command;
  }

  /** Moves on by as many of `wantedBytes` as the chunk has left, and returns how many that was. */
  private advance(wantedBytes: number): number {
    const takenBytes = Math.min(wantedBytes, this.chunk.length - this.at);
    this.at += takenBytes;
    return takenBytes;
  }
}

function textOf(bytes: Buffer, start: number, lineFeed: number): string {
  const end = lineFeed > start && bytes[lineFeed - 1] === CR ? lineFeed - 1 : lineFeed;
  return bytes.toString('latin1', start, end);
}
