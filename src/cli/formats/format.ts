import type { Row } from '../traces/request.js';
import type { ColumnNames } from './columns.js';

/** One way to write a trace down. */
export interface Format {
  /** What the output calls it. */
  title: string;
  /** Whether `--columns` applies to it. */
  hasColumns?: boolean;
  recognises(opening: Opening, columns: ColumnNames): boolean;
  /** The rows of the whole text, a batch at a time. A fault is an `InputError` that names its line. */
  read(opening: Opening, rest: AsyncIterable<string>, reading: Reading): AsyncIterable<Row[]>;
}

/** The start of a trace, from which its format is told. */
export interface Opening {
  text: string;
  /** The first few that are not blank, trimmed. There is at least one. */
  lines: string[];
}

/** What a format is told, and where it says what it left out. */
export interface Reading {
  columns: ColumnNames;
  unreadColumns: Set<string>;
  /** Counts a line that asks nothing of a cache, such as a `PING`. */
  passOver(kind: string): void;
}
