/** Splits the lines of a table whose columns are lined up with spaces, as `column -t` prints them. */
import { InputError } from '../../input-error.js';

/** The pieces of a line between spaces. Quoted text is one piece, and so is a date with its time. */
export const WORDS = /"[^"]*"(?!\S)|\d+[-/.]\d+[-/.]\d+ \d+:\d\d\S*(?: [AP]M\b)?|\S+/g;
/** The pieces of a line between wider gaps. */
export const PHRASES = /\S+(?: \S+)*/g;

/** A piece of a line, and where it stands. */
export interface Span {
  text: string;
  start: number;
  end: number;
}

export function spansIn(line: string, pieces: RegExp): Span[] {
  return Array.from(line.matchAll(pieces), ({ 0: text, index }) => ({
    text: /^"[^"]*"$/.test(text) ? text.slice(1, -1) : text,
    start: index,
    end: index + text.length,
  }));
}

/** A line's cells, or `undefined` if it is not clear which column each piece is in. */
export function alignedCells(line: string, header: Span[]): string[] | undefined {
  for (const pieces of [PHRASES, WORDS]) {
    const spans = spansIn(line, pieces);
    if (spans.length === header.length) return spans.map(({ text }) => text);
    const cells = spans.length < header.length ? byPosition(spans, header) : undefined;
    if (cells !== undefined && (pieces === WORDS || spans.length > 1)) return cells;
  }
  // With one space between names, nothing is aligned. As in CSV, a row may then stop early.
  const words = spansIn(line, WORDS).map(({ text }) => text);
  const isDelimited = header.every(({ start }, at) => at === 0 || start === header[at - 1].end + 1);
  return isDelimited && words.length < header.length ? words : undefined;
}

/** In a row with empty cells, each piece must lie under one name, and share its left or right edge. */
function byPosition(spans: Span[], header: Span[]): string[] | undefined {
  const cells: string[] = [];
  let column = 0;
  for (const { text, start, end } of spans) {
    while (column < header.length && header[column].end <= start) cells[column++] = '';
    const name = header.at(column);
    const isAligned = name !== undefined && (name.start === start || name.end === end);
    const reachesNeighbour = end > (header[column + 1]?.start ?? Infinity);
    if (!isAligned || reachesNeighbour) return undefined;
    cells[column++] = text;
  }
  return header.map((_, index) => cells[index] ?? '');
}

export function misaligned(line: string, header: Span[]): InputError {
  return new InputError(
    `the row has ${spansIn(line, WORDS).length} cells, which do not line up with the table's ` +
      `${header.length} columns; put quotes around a cell that is empty or holds a space`,
  );
}
