/** Turns the cells of one row into a request. What could be read in two ways is refused. */
import type { Header } from './header.js';
import { InputError, printable } from '../input-error.js';
import type { Request } from './request.js';

const DECIMAL = /^\+?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;
/** Is `1.024` one and a bit, or a thousand and twenty-four? */
const MAYBE_THOUSANDS = /^[1-9]\d{0,2}[.,]\d{3}$/;
const GROUPED = /^[1-9]\d{0,2}([,\s]\d{3})+(\.\d+)?$/;
const ISO_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:[.,]\d+)?)?) ?(Z|[+-][\d:]+)?)?$/i;
/** The year 5138 as seconds, but 1973 as milliseconds. */
const MAX_SECONDS = 1e11;

export function toRequest(cells: string[], { columns, delimiter, width }: Header): Request {
  if (cells.length > width && cells.slice(width).some(Boolean)) {
    throw new InputError(
      `the row has ${cells.length} cells and the header ${width}; ` +
        `put quotes around a cell that holds ${JSON.stringify(delimiter)}`,
    );
  }
  const cell = (index: number): string => (index < 0 ? '' : (cells[index] ?? ''));
  // Spreadsheets separate cells by semicolons where the comma is the decimal mark.
  const decimalComma = delimiter === ';';
  const op = toOp(cell(columns.op).trim());
  const size = cell(columns.size).trim();
  return {
    timeMs: toTimeMs(cell(columns.time).trim(), decimalComma),
    tenant: toName('tenant', cell(columns.tenant)),
    key: toName('key', cell(columns.key)),
    size: op === 'delete' && size === '' ? 0 : toSize(size, decimalComma),
    op,
    ttlMs: toTtlMs(cell(columns.ttl).trim(), decimalComma),
  };
}

export function hasIsoTime(cells: string[], { columns }: Header): boolean {
  return ISO_TIME.test(cells[columns.time].trim());
}

function toOp(text: string): Request['op'] {
  const op = text === '' ? 'get' : text.toLowerCase();
  if (op === 'get' || op === 'set' || op === 'delete') return op;
  throw badCell('op', 'get, set or delete', text);
}

function toName(column: string, text: string): string {
  if (text === '') throw badCell(column, 'some text', text);
  // Undecodable bytes all become this one character, which would make different keys equal.
  if (text.includes('\uFFFD')) {
    throw badCell(column, 'UTF-8, or in the encoding given by --encoding', text);
  }
  return text;
}

function toTimeMs(text: string, decimalComma: boolean): number {
  const seconds = toNumber(text, decimalComma);
  if (seconds >= MAX_SECONDS) throw badCell('time', 'in seconds, not a smaller unit', text);
  const timeMs = Number.isNaN(seconds) ? isoToMs(text) : seconds * 1000;
  if (!Number.isNaN(timeMs)) return timeMs;
  throw badCell('time', 'seconds, such as 1500.25, or a time such as 2025-01-31T09:30:00Z', text);
}

/** A time without a zone is UTC, so that a trace replays alike everywhere. */
function isoToMs(text: string): number {
  const match = ISO_TIME.exec(text);
  if (match === null) return NaN;
  const [, date, time = '00:00', zone = 'Z'] = match;
  // `Date.parse` takes 30 February for a day in March.
  if (new Date(date).getUTCDate() !== Number(date.slice(-2))) return NaN;
  const offset = zone.length === '+01'.length ? `${zone}:00` : zone;
  return Date.parse(`${date}T${time.replace(',', '.')}${offset}`);
}

function toSize(text: string, decimalComma: boolean): number {
  const size = toNumber(text, decimalComma);
  if (Number.isSafeInteger(size) && !(size < 1000 && MAYBE_THOUSANDS.test(text))) return size;
  throw badCell('size', 'a whole number of bytes with no separators, such as 1024', text);
}

function toTtlMs(text: string, decimalComma: boolean): number {
  const seconds = text === '' ? 0 : toNumber(text, decimalComma);
  if (Number.isNaN(seconds)) throw badCell('ttl', 'seconds, or 0 or empty for none', text);
  return seconds === 0 ? Infinity : seconds * 1000;
}

function toNumber(text: string, decimalComma: boolean): number {
  const plain = decimalComma ? text.replace(',', '.') : text;
  if (DECIMAL.test(plain)) return Number(plain);
  return GROUPED.test(plain) ? Number(plain.replace(/[,\s]/g, '')) : NaN;
}

function badCell(column: string, expected: string, text: string): InputError {
  const got = text === '' ? 'empty' : `"${printable(text)}"`;
  return new InputError(`${column} must be ${expected}, but is ${got}`);
}
