/**
 * Splits a trace into lines, for the formats in which each line stands alone.
 *
 * A log also holds lines that are not in its format: start-up messages, errors, a last line that was
 * cut off. These strays are skipped and counted. But a file in some other format is all strays, and a
 * result from its few lines that fit by chance would mislead, so there is a bound on them.
 */
import { atLine, InputError, mustBe } from '../input-error.js';
import { inBatches, type Row } from '../traces/request.js';
import { copyOf } from '../traces/strings.js';
import type { Findings, Opening } from './format.js';

export const LINE_BREAK = /\r\n|\r|\n/g;
/** In characters. */
export const MAX_LINE_LENGTH = 2 ** 20;
/** For the formats whose lines can hold whole values. */
export const MAX_LONG_LINE_LENGTH = 64 * 2 ** 20;

/** Strays may outnumber the good lines only up to this many. */
const FEW_STRAYS = 10;
const MAX_START_UP_LINES = 100;
const MAX_EXAMPLE_LENGTH = 4096;
/** A line with a log level, or a frame of a stack trace. Any number of these may be skipped. */
const MESSAGE =
  /^at |(^|[\s["=:])(debug|info|notice|warn(ing)?|error|crit|alert|emerg|fatal)[\s\]":]/i;

/** Why a line is not in the format: `what` must be `expected`, but is `text`. */
export interface Mismatch {
  what: string;
  expected: string;
  text: string;
  advice?: string;
  /** Whether the line is an entry with one field that cannot be read, and so is no message. */
  isEntry?: boolean;
}

export interface LineReader {
  /** Takes a trimmed line that is not blank. An `InputError` stops the reading. */
  read(line: string): Iterable<Row> | Mismatch;
  /** The rows that were still held back when the text ended. */
  end?(): Row[];
  /** Whether a mismatch is skipped rather than thrown. A last line with no line break is always skipped. */
  isStray?(line: string): boolean;
  maxLineLength?: number;
}

export function lineTooLong(maxLength: number): InputError {
  return new InputError(`the line is longer than ${maxLength / 2 ** 20} MiB`);
}

/** Cuts a stream of text into lines, each with its line break taken off. */
export class LineSplitter {
  /** The text since the last line break. */
  unfinished = '';
  private endedInReturn = false;

  constructor(private readonly maxLength: number) {}

  /** The lines that `text` ends. One that is already too long comes out at once, to be refused. */
  linesIn(text: string): string[] {
    // A CRLF may be split between two pieces of text.
    const lines = text.slice(this.endedInReturn && text[0] === '\n' ? 1 : 0).split(LINE_BREAK);
    this.endedInReturn = text.endsWith('\r');
    lines[0] = this.unfinished + lines[0];
    this.unfinished = lines.at(-1)!.length > this.maxLength ? '' : lines.pop()!;
    return lines;
  }
}

export async function* readLines(
  reader: LineReader,
  opening: Opening,
  rest: AsyncIterable<string>,
  findings: Findings,
): AsyncGenerator<Row[]> {
  const { maxLineLength = MAX_LINE_LENGTH } = reader;
  const splitter = new LineSplitter(maxLineLength);
  const strays = new StrayCheck();
  let number = 0;

  function rowsOf(untrimmed: string, isCutOff: boolean): Iterable<Row> {
    if (untrimmed.length > maxLineLength) throw lineTooLong(maxLineLength);
    const line = untrimmed.trim();
    if (line === '') return [];
    const result = reader.read(line);
    if (Symbol.iterator in result) {
      strays.goodLines++;
      return result;
    }
    if (!isCutOff && !reader.isStray?.(line)) throw faultOf(result);
    findings.skipStray(number);
    strays.add(line, number, result);
    return [];
  }

  function* rowsIn(lines: string[], isCutOff = false): Generator<Row> {
    try {
      for (const line of lines) {
        number++;
        for (const row of rowsOf(line, isCutOff)) {
          strays.hasRows = true;
          yield row;
        }
      }
    } catch (error) {
      throw atLine(number, error);
    }
  }

  yield* inBatches(rowsIn(splitter.linesIn(opening.text)));
  for await (const text of rest) yield* inBatches(rowsIn(splitter.linesIn(text)));
  yield* inBatches(rowsIn([splitter.unfinished], true));
  const last = reader.end?.() ?? [];
  strays.hasRows ||= last.length > 0;
  strays.check();
  yield last;
}

function faultOf({ what, expected, text, advice }: Mismatch): InputError {
  const isMisdecoded = text.includes('\uFFFD');
  return mustBe(what, expected, text, isMisdecoded ? 'name its encoding with --encoding' : advice);
}

/** Tells whether the strays are too many for the format to be right. */
class StrayCheck {
  goodLines = 0;
  /** A header is a good line, but gives no row. */
  hasRows = false;
  private strayLines = 0;
  /** Strays that are neither messages nor part of the start-up. */
  private unexplained = 0;
  private example?: { line: number; mismatch: Mismatch };

  add(text: string, line: number, mismatch: Mismatch): void {
    const isStartUp = ++this.strayLines <= MAX_START_UP_LINES && this.goodLines === 0;
    const isExplained = !mismatch.isEntry && (isStartUp || MESSAGE.test(text));
    const isFirstUnexplained = !isExplained && ++this.unexplained === 1;
    if (this.example !== undefined && !isFirstUnexplained) return;
    const shown = copyOf(mismatch.text.slice(0, MAX_EXAMPLE_LENGTH));
    this.example = { line, mismatch: { ...mismatch, text: shown } };
  }

  check(): void {
    const { goodLines, strayLines, unexplained, example } = this;
    if (example === undefined) return;
    const allowed = this.hasRows ? Math.max(goodLines, FEW_STRAYS) : 0;
    if (goodLines > 0 && unexplained <= allowed) return;
    const share = `${strayLines} of the ${goodLines + strayLines} lines are not in this format`;
    const advice = `${share}, which is too many to skip; --format names another`;
    throw atLine(example.line, faultOf({ advice, ...example.mismatch }));
  }
}
