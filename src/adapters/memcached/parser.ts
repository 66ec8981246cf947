/**
 * Cuts a stream of bytes into commands. The commands do not depend on where the stream was split, and
 * beyond the chunk being read it holds at most one line or one data block, each within its limit.
 * Commands are pulled, so a connection that must wait simply stops asking.
 *
 * Clients put any number of keys on a retrieval's line. One that outgrows its limit comes out in parts.
 */
import * as binary from './binary.js';
import { close, type Command, invalid, type Store } from './command.js';
import { parseLine, parsePartialRetrieval } from './grammar.js';
import * as replies from './replies.js';

/** Both limits include the line break. */
export const MAX_LINE_BYTES = 2 * 1024;
export const MAX_RETRIEVAL_LINE_BYTES = 256 * 1024;

const RETRIEVAL = /^g[ae]ts? /;
const RETRIEVAL_PREFIX_BYTES = 5;
const CR = 0x0d;
const LF = 0x0a;
const CRLF_BYTES = 2;
const EMPTY = Buffer.alloc(0);

export class Parser {
  /** Whether a `set` is a login. */
  expectsLogin = false;

  private chunk: Buffer = EMPTY;
  private at = 0;
  private readonly gathered = new GrowingBuffer();
  private awaitingData: Store | undefined = undefined;
  private bytesToSkip = 0;
  private isSkippingLine = false;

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

  /** Drops the remainder of a partial retrieval that has been answered with an error. */
  skipRestOfLine(): void {
    this.gathered.take();
    this.isSkippingLine = true;
  }

  private step(): Command | undefined {
    const { chunk, gathered } = this;
    if (this.awaitingData !== undefined) return this.readData(this.awaitingData);
    if (this.isSkippingLine) {
      this.isSkippingLine = !this.advanceLine(Infinity);
    } else if (this.bytesToSkip > 0) {
      this.bytesToSkip -= this.advance(this.bytesToSkip);
    } else {
      const firstByte = gathered.lengthBytes > 0 ? gathered.view()[0] : chunk[this.at];
      return firstByte === binary.REQUEST_MAGIC ? this.readBinaryHeader() : this.readLine();
    }
    return undefined;
  }

  private readLine(): Command | undefined {
    const { chunk, gathered, at: start } = this;
    const isWhole = this.advanceLine(MAX_RETRIEVAL_LINE_BYTES - gathered.lengthBytes);
    const end = this.at;
    if (this.isTooLong(start, end)) return close(replies.LINE_TOO_LONG);
    if (isWhole && gathered.lengthBytes === 0) return this.begin(textOf(chunk, start, end - 1));
    gathered.add(chunk.subarray(start, end), MAX_RETRIEVAL_LINE_BYTES);
    if (!isWhole && gathered.lengthBytes < MAX_RETRIEVAL_LINE_BYTES) return undefined;
    const line = gathered.take();
    return isWhole ? this.begin(textOf(line, 0, line.length - 1)) : this.beginPart(line);
  }

  private isTooLong(start: number, end: number): boolean {
    if (this.gathered.lengthBytes + end - start <= MAX_LINE_BYTES) return false;
    const pieces = [this.gathered.view(), this.chunk.subarray(start)];
    return !RETRIEVAL.test(Buffer.concat(pieces, RETRIEVAL_PREFIX_BYTES).toString('latin1'));
  }

  private beginPart(start: Buffer): Command | undefined {
    const { command, rest } = parsePartialRetrieval(start.toString('latin1'));
    if (command?.type === 'invalid') this.skipRestOfLine();
    else this.gathered.add(Buffer.from(rest, 'latin1'), MAX_RETRIEVAL_LINE_BYTES);
    return command;
  }

  private readBinaryHeader(): Command | undefined {
    const { chunk, gathered, at: start } = this;
    this.advance(binary.HEADER_BYTES - gathered.lengthBytes);
    gathered.add(chunk.subarray(start, this.at), binary.HEADER_BYTES);
    if (gathered.lengthBytes < binary.HEADER_BYTES) return undefined;
    const command = binary.parseBinaryHeader(gathered.take());
    this.bytesToSkip = command.bodyBytes;
    return command;
  }

  /** Parses a whole line. If its data block will be skipped, the command is returned without waiting for it. */
  private begin(line: string): Command | undefined {
    const command = parseLine(line, this.expectsLogin);
    if (command.type !== 'store' && command.type !== 'invalid') return command;
    if (command.type === 'store' && command.lengthBytes <= this.maxValueBytes) {
      this.awaitingData = command;
      return undefined;
    }
    if (command.lengthBytes !== undefined) this.bytesToSkip = command.lengthBytes + CRLF_BYTES;
    return command;
  }

  private readData(command: Store): Command | undefined {
    const { gathered } = this;
    const { lengthBytes } = command;
    const blockBytes = lengthBytes + CRLF_BYTES;
    let { chunk: bytes, at: start } = this;
    if (this.advance(blockBytes - gathered.lengthBytes) < blockBytes) {
      gathered.add(bytes.subarray(start, this.at), blockBytes);
      if (gathered.lengthBytes < blockBytes) return undefined;
      bytes = gathered.take();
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

  /** Like `advance`, but it stops after a line feed, and returns whether it came to one. */
  private advanceLine(mostBytes: number): boolean {
    const lineFeed = this.chunk.indexOf(LF, this.at);
    const isInReach = lineFeed >= 0 && lineFeed - this.at < mostBytes;
    this.advance(isInReach ? lineFeed + 1 - this.at : mostBytes);
    return isInReach;
  }
}

function textOf(bytes: Buffer, start: number, lineFeed: number): string {
  const end = lineFeed > start && bytes[lineFeed - 1] === CR ? lineFeed - 1 : lineFeed;
  return bytes.toString('latin1', start, end);
}

/**
 * Gathers a line or block that arrives in pieces. It copies them into one buffer that grows as they
 * come: a list of pieces would cost a hundred times their size if a client sent one byte at a time.
 */
class GrowingBuffer {
  lengthBytes = 0;
  private bytes = EMPTY;

  /** `mostBytes` is the most that the whole can come to. */
  add(piece: Buffer, mostBytes: number): void {
    const lengthBytes = this.lengthBytes + piece.length;
    if (lengthBytes > this.bytes.length) {
      const larger = Buffer.allocUnsafe(Math.min(2 * lengthBytes, mostBytes));
      larger.set(this.view());
      this.bytes = larger;
    }
    this.bytes.set(piece, this.lengthBytes);
    this.lengthBytes = lengthBytes;
  }

  view(): Buffer {
    return this.bytes.subarray(0, this.lengthBytes);
  }

  /** Returns all that was added, and starts afresh. */
  take(): Buffer {
    const whole = this.view();
    this.bytes = EMPTY;
    this.lengthBytes = 0;
    return whole;
  }
}
