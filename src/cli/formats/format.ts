import type { Row } from '../traces/request.js';
import { copyOf } from '../traces/strings.js';
import type { ColumnNames } from './columns.js';
import type { DateOrder } from './times.js';

/** Bounds on the names that `Findings` keeps. The notes show far fewer. */
const MAX_NAMES = 1000;
const MAX_NAME_LENGTH = 100;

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

/** The start of a trace, by which its format is recognised. */
export interface Opening {
  text: string;
  /** The lines that are not blank, trimmed. There is at least one, and the last may be cut short. */
  lines: string[];
  /** The first few of `lines`. */
  firstLines: string[];
}

/** The user's settings for one reading of a trace, and the findings that it fills in. */
export interface Reading {
  columns: ColumnNames;
  dateOrder?: DateOrder;
  findings: Findings;
}

/** What was assumed or skipped in reading a trace, for the notes below the result. */
export class Findings {
  format?: Format;
  /** Words to follow the format's title, such as "in JSON". */
  dialect?: string;
  readonly unreadColumns = new Set<string>();
  /** How many lines of each kind asked nothing of a cache. */
  readonly passedOver = new Map<string, number>();
  /** Requests in an access log that were taken to have succeeded. */
  requestsWithNoStatus = 0;
  /** Requests whose query Squid left out of its log. */
  requestsWithNoQuery = 0;
  /** Lines that are not in the format, such as a server's own messages. */
  readonly strays = { count: 0, firstLine: 0 };

  /** Counts a line that asks nothing of a cache, such as a `PING`. */
  passOver(kind: string): void {
    const { passedOver } = this;
    const name = passedOver.size < MAX_NAMES || passedOver.has(kind) ? shortened(kind) : 'others';
    passedOver.set(name, (passedOver.get(name) ?? 0) + 1);
  }

  leaveUnread(columns: string[]): void {
    const room = MAX_NAMES - this.unreadColumns.size;
    for (const name of columns.slice(0, room)) this.unreadColumns.add(shortened(name));
  }

  skipStray(line: number): void {
    this.strays.count++;
    this.strays.firstLine ||= line;
  }
}

function shortened(name: string): string {
  return copyOf(name.slice(0, MAX_NAME_LENGTH));
}
