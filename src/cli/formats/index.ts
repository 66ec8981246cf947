/** Every format, and how a trace's is told from its first lines. */
import { atLine, InputError, printable } from '../input-error.js';
import { accessLog } from './access-log/index.js';
import type { ColumnNames } from './columns.js';
import type { Format, Opening } from './format.js';
import { jsonLines } from './json-lines.js';
import { keys } from './keys.js';
import { lineTooLong, MAX_LINE_LENGTH } from './lines.js';
import { redisMonitor } from './redis.js';
import { aligned, cacheLib, csv } from './table/index.js';
import { twitter } from './twitter.js';

/** By the names that `--format` takes. */
export const FORMATS: Record<string, Format> = {
  jsonl: jsonLines,
  cachelib: cacheLib,
  csv,
  aligned,
  twitter,
  redis: redisMonitor,
  'access-log': accessLog,
  keys,
};

const LOG_WRITERS =
  'nginx apache caddy traefik pino alb elb cloudfront iis w3c squid haproxy'.split(' ');

/** Other names that `--format` takes. */
export const FORMAT_ALIASES: Record<string, Format> = {
  ndjson: jsonLines,
  meta: cacheLib,
  tsv: csv,
  monitor: redisMonitor,
  ...Object.fromEntries(LOG_WRITERS.map((name) => [name, accessLog])),
};

const START_OF_JSON = /^\s*(\[\s*)?\{\s*"/;

/** The format that the opening shows, if it shows one. */
export function recognise(opening: Opening, columns: ColumnNames): Format | undefined {
  // A log in JSON is read as a plain table if the user names its key, or a column that no log has.
  const isTable = Boolean(columns.key ?? columns.ttl ?? columns.op_count ?? columns.key_size);
  if ((!isTable || columns.status) && accessLog.recognises(opening, columns)) return accessLog;
  // This check comes after the logs, since one that was rotated by truncation has runs of zeros.
  if (opening.text.includes('\0')) throw new InputError('this is binary data, not text');
  const isJson = START_OF_JSON.test(opening.text);
  const candidates = [
    jsonLines,
    ...(isJson ? [] : [cacheLib, aligned, csv, twitter, redisMonitor]),
    ...(isJson || Object.keys(columns).length > 0 ? [] : [keys]),
  ];
  return candidates.find((format) => format.recognises(opening, columns));
}

/** The format that `--format` names, if the opening shows it. A table can be an access log too. */
export function recogniseAs(
  named: Format,
  opening: Opening,
  columns: ColumnNames,
): Format | undefined {
  const candidates = named === accessLog ? [accessLog, aligned, csv] : [named];
  return candidates.find((format) => format.recognises(opening, columns));
}

/** For a trace that nothing recognises: the format that can best say what it lacks. */
export function likeliestFormat(opening: Opening, columns: ColumnNames): Format {
  if (START_OF_JSON.test(opening.text)) return jsonLines;
  if (Object.keys(columns).length > 0) return csv;
  const [first] = opening.lines;
  if (first.length > MAX_LINE_LENGTH) throw atLine(1, lineTooLong(MAX_LINE_LENGTH));
  throw new InputError(
    `line 1: the header needs a key column, but is "${printable(first)}". ` +
      'Name the column with --columns key=NAME, or number it with --columns key=3 if there is no ' +
      'header. If each whole line is a key, add --format keys. --help lists the logs that can be read.',
  );
}
