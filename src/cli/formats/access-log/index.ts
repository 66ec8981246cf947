/**
 * Access logs, replayed as a cache of responses would see them. A dialect only finds the fields of a
 * line. The rules on method, status and host are in `entry.ts`, and so are the same for all.
 */
import type { Row } from '../../traces/request.js';
import { type ColumnNames, hasNoColumns } from '../columns.js';
import type { Format, Opening, Reading } from '../format.js';
import { type LineReader, type Mismatch, readLines } from '../lines.js';
import { logTimeToMs } from '../times.js';
import { commonLog } from './common.js';
import { type Dialect, type Parser, rowsOfEntry } from './entry.js';
import { jsonLog } from './json.js';
import { loadBalancerLog, w3cLog } from './positional.js';
import { haproxyLog, squidLog } from './proxies.js';
import { type Request, RequestQueue } from './request-queue.js';

const DIALECTS = [commonLog, jsonLog, loadBalancerLog, w3cLog, squidLog, haproxyLog];
const TITLE = 'an access log';

export const accessLog: Format = {
  title: TITLE,
  hasColumns: true,
  recognises: (opening, columns) => dialectOf(opening, columns) !== undefined,
  read(opening, rest, reading) {
    const { columns, findings } = reading;
    const dialect =
      dialectOf(opening, columns) ?? (opening.lines[0][0] === '{' ? jsonLog : commonLog);
    if (!dialect.hasColumns && Object.keys(columns).length > 0) {
      throw hasNoColumns(`${TITLE} ${dialect.name}`);
    }
    findings.dialect = dialect.name;
    const reader = new LogReader(dialect, dialect.parser(opening.lines, columns), reading);
    return readLines(reader, opening, rest, findings);
  },
};

/** The dialect that finds the most requests in the opening, if any finds one. */
function dialectOf({ lines }: Opening, columns: ColumnNames): Dialect | undefined {
  const counts = DIALECTS.map((dialect) => {
    if (dialect.rulesOut?.(lines, columns)) return 0;
    const entries = lines.map(dialect.parser(lines, columns));
    return entries.filter((entry) => entry?.target !== undefined).length;
  });
  const most = Math.max(...counts);
  return most > 0 ? DIALECTS[counts.indexOf(most)] : undefined;
}

class LogReader implements LineReader {
  readonly maxLineLength?: number;
  private readonly requests = new RequestQueue();
  /** The last time that a line gave. */
  private timeMs?: number;

  constructor(
    private readonly dialect: Dialect,
    private readonly parse: Parser,
    private readonly reading: Reading,
  ) {
    this.maxLineLength = dialect.maxLineLength;
  }

  isStray(): boolean {
    return true;
  }

  read(line: string): Row[] | Mismatch {
    const entry = this.parse(line);
    if (entry === null) return [];
    if (entry === undefined) return { what: 'a line', expected: this.dialect.name, text: line };
    if (entry.time !== undefined) {
      const timeMs = logTimeToMs(entry.time, this.reading.dateOrder);
      if (Number.isNaN(timeMs)) {
        const expected = 'like 31/Jan/2025:09:30:00 +0000 or 2025-01-31T09:30:00Z';
        return { what: 'time', expected, text: entry.time, isEntry: true };
      }
      this.timeMs = timeMs;
    }
    if (!this.requests.add(entry, this.timeMs)) this.reading.findings.passOver('other messages');
    return this.rowsOf(this.requests.takeFinished());
  }

  end(): Row[] {
    return this.rowsOf(this.requests.takeAll());
  }

  private rowsOf(requests: Request[]): Row[] {
    return requests.flatMap(({ entry, timeMs }) =>
      rowsOfEntry(entry, timeMs, this.reading.findings),
    );
  }
}
