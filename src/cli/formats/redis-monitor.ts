/** What `redis-cli monitor` prints: a time, a database and client, and a command's quoted words. */
import type { Row } from '../traces/request.js';
import { toName } from './cells.js';
import type { Findings, Format } from './format.js';
import { endOfString } from './json.js';
import { type LineReader, MAX_LONG_LINE_LENGTH, readLines } from './lines.js';
import { rowsOfCommand } from './redis-commands.js';

/** Over telnet, each line starts with a plus. */
const START = /^\+?(\d+\.\d+) \[(\d{1,10}) [^"]*\] "/;
const MAX_NAME_LENGTH = 64;
const GREETING = /^\+?OK$/;

export const redisMonitor: Format = {
  title: 'the output of Redis MONITOR',
  recognises: ({ lines }) => lines.some((line) => START.test(line)),
  read: (opening, rest, { findings }) =>
    readLines(commandReader(findings), opening, rest, findings),
};

function commandReader(findings: Findings): LineReader {
  const databases = new Databases();
  return {
    maxLineLength: MAX_LONG_LINE_LENGTH,
    isStray: () => true,
    read(line) {
      if (GREETING.test(line)) return [];
      const match = START.exec(line);
      if (match === null || !line.endsWith('"')) {
        return { what: 'a line', expected: 'like 1.5 [0 127.0.0.1:1] "get" "key"', text: line };
      }
      const [start, time, database] = match;
      const words = wordsIn(line, start.length);
      const name = (words.next().value ?? '').slice(0, MAX_NAME_LENGTH).toUpperCase();
      if (name === 'FLUSHDB' || name === 'FLUSHALL') {
        databases.flush(name === 'FLUSHDB' ? database : undefined);
        return [];
      }
      const timeMs = Number(time) * 1000;
      const rows = rowsOfCommand(name, words, timeMs);
      if (rows === undefined) findings.passOver(name);
      return placed(rows ?? [], timeMs, databases.suffixOf(database));
    },
  };
}

/** Each quoted word, from the one whose text is at `start`. Its escapes are kept: they tell keys apart too. */
function* wordsIn(line: string, start: number): Generator<string, void> {
  for (let at = start; at < line.length;) {
    const end = endOfString(line, at);
    yield line.slice(at, end);
    at = end + '" "'.length;
  }
}

/** Gives each row its time, and its key the suffix of its database. */
function* placed(rows: Iterable<Row>, timeMs: number, suffix: string): Generator<Row> {
  for (const row of rows) {
    row.timeMs = timeMs;
    row.key = toName('key', row.key || '""') + suffix;
    yield row;
  }
}

/** Keeps the keys of databases apart by a suffix. A flush changes it, so no older key is found again. */
class Databases {
  private readonly suffixes = new Map<string, string>();
  private issued = 0;

  suffixOf(database: string): string {
    if (!this.suffixes.has(database)) {
      this.suffixes.set(database, this.issued === 0 ? '' : `\n${this.issued}`);
      this.issued++;
    }
    return this.suffixes.get(database)!;
  }

  flush(database?: string): void {
    if (database === undefined) this.suffixes.clear();
    else this.suffixes.delete(database);
  }
}
