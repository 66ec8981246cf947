/** A table with a column of HTTP statuses is an access log that was exported, and is read as one. */
import { mustBe } from '../../input-error.js';
import type { Row } from '../../traces/request.js';
import { type Dialect, operationNamed, toBytes, toNumber } from '../cells.js';
import { candidatesFor, type ColumnNames, FIELDS, noSuchColumn } from '../columns.js';
import type { Reading } from '../format.js';
import { Times, unitNamedBy } from '../times.js';
import { type Entry, rowsOfEntry } from './entry.js';
import {
  entryOf,
  type Field,
  FIELD_OF_COLUMN,
  MEANINGS,
  meaningsFor,
  plainName,
  type Values,
} from './named-fields.js';

/** As in `404`, `404.0` and `404 Not Found`. Servers log 0 or -1 where they sent no response. */
const STATUS = /^([1-9]\d\d|0+|-1)(?:[.,]0+| \D.*)?$/;
const HTTP_STATUS = /^[1-5]\d\d(\D|$)/;
const HTTP_METHOD = /^(GET|HEAD|POST|PUT|PATCH|DELETE)$/i;
const NO_VALUE = /^-?$/;
/** Only a cache's own trace has these. */
const TRACE_FIELDS = ['ttl', 'op_count', 'key_size'] as const;

/** The column of each field that the table has. */
type Places = Map<Field, number>;

/** How many of a log's fields a header names, or 0 if it lacks a URL or a status. */
export function logFieldsAmong(names: string[]): number {
  const fields = new Set(names.flatMap((name) => MEANINGS.get(plainName(name))?.field ?? []));
  return fields.has('status') && hasTarget(fields) ? fields.size : 0;
}

function hasTarget(fields: Places | Set<Field>): boolean {
  return fields.has('target') || fields.has('path') || fields.has('requestLine');
}

/** The reader of a table's rows, or `undefined` if its header and first rows show that it is no log. */
export function logRowReader(
  names: string[],
  sample: string[][],
  { columns, dateOrder, findings }: Reading,
  dialect: Dialect,
): ((cells: string[]) => Row[]) | undefined {
  const places = placesIn(names, sample, columns);
  if (!columns.status && !isLog(places, names, sample, columns)) return undefined;
  for (const [column, field] of Object.entries(FIELD_OF_COLUMN) as [keyof ColumnNames, Field][]) {
    if (columns[column] && !places.has(field)) throw noSuchColumn(column, names, columns);
  }
  if (!hasTarget(places)) throw noSuchColumn('key', names, columns);
  const read = new Set(places.values());
  findings.leaveUnread(names.filter((name, index) => name !== '' && !read.has(index)));
  findings.dialect = 'with statuses, by the rules of an access log';

  const times = new Times(dateOrder);
  const unit = unitNamedBy(names[places.get('time') ?? -1]);
  const hasTimes = places.has('time') || places.has('date');
  return (cells) => {
    const values = valuesIn(cells, places, dialect);
    const entry = entryOf(values);
    checkMethod(entry);
    const time = entry.time ?? values.time ?? '';
    const timeMs = hasTimes ? times.toMs(time, toNumber(time, dialect), unit) : undefined;
    return rowsOfEntry(entry, timeMs, findings);
  };
}

/** A field goes by its names in logs, or else by its names in tables. */
function placesIn(names: string[], sample: string[][], columns: ColumnNames): Places {
  const records = sample.map((cells) =>
    Object.fromEntries(names.map((name, at) => [name, cells[at]])),
  );
  const meanings = meaningsFor(columns, records);
  const named = names
    .flatMap((name, index) => {
      const meaning = meanings.get(plainName(name));
      return meaning ? { ...meaning, index } : [];
    })
    .filter(
      ({ field, index }) => field !== 'status' || columns.status || holdsStatuses(sample, index),
    )
    .sort((a, b) => b.rank - a.rank);
  const places: Places = new Map(named.map(({ field, index }) => [field, index]));
  for (const column of FIELDS) {
    const field = FIELD_OF_COLUMN[column];
    const [index] = candidatesFor(column, names, columns);
    if (field === undefined || index === undefined) continue;
    // A column named `key` is the key even beside a URL.
    const isKey = column === 'key' && /key$/i.test(names[index]);
    if (isKey || !(column === 'key' ? hasTarget(places) : places.has(field)))
      places.set(field, index);
  }
  return places;
}

function holdsStatuses(sample: string[][], index: number): boolean {
  const filled = sample.map((cells) => cells[index] ?? '').filter((cell) => !NO_VALUE.test(cell));
  return 2 * filled.filter((cell) => HTTP_STATUS.test(cell)).length > filled.length;
}

function isLog(places: Places, names: string[], sample: string[][], columns: ColumnNames): boolean {
  return (
    places.has('status') &&
    TRACE_FIELDS.every((field) => candidatesFor(field, names, columns).length === 0) &&
    !sample.some((cells) => isCacheOperation(cells[places.get('method') ?? -1] ?? ''))
  );
}

/** A client can send any bytes as its method, but then gets an error. */
function checkMethod({ method = 'GET', status = '200' }: Entry): void {
  const isRefused = !/^[23]/.test(status);
  if (!isCacheOperation(method) && (isRefused || /^[a-z_-]+$/i.test(method))) return;
  throw mustBe('op', 'an HTTP method', method, 'with --columns status= this is a plain table');
}

function isCacheOperation(word: string): boolean {
  return !HTTP_METHOD.test(word) && operationNamed(word) !== undefined;
}

function valuesIn(cells: string[], places: Places, dialect: Dialect): Values {
  const values: Values = {};
  for (const [field, index] of places) {
    const cell = (cells[index] ?? '').trim();
    if (!NO_VALUE.test(cell)) values[field] = cell;
  }
  const { size, status } = values;
  if (size !== undefined) values.size = String(toBytes('size', size, dialect));
  if (status !== undefined) {
    values.status = STATUS.exec(status)?.[1];
    if (values.status === undefined) throw mustBe('status', 'an HTTP status, such as 200', status);
  }
  return values;
}
