/** Turns the cells of a table into rows. What could be read in two ways is refused. */
import { InputError, mustBe, printable } from '../input-error.js';
import type { Row } from '../traces/request.js';
import { type ColumnNames, type Field, type Layout, unreadColumns } from './columns.js';
import { Times, type TimeUnit, unitNamedBy } from './times.js';

const DECIMAL = /^\+?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;
/** A number such as `1.024`, whose mark may be a decimal point or a separator of thousands. */
const MAYBE_THOUSANDS = /^[1-9]\d{0,2}[.,]\d{3}$/;
const GROUPED = /^[1-9]\d{0,2}([,\s]\d{3})+(\.\d+)?$/;
const NO_LIFETIME = /^(|-1([.,]0+)?)$/;
const MAX_COUNT = 1_000_000;

/**
 * The usual words for each operation. A trace does not say whether a conditional write, such as `add`
 * or `cas`, succeeded, and neither cache under test has one, so each counts as a `set`.
 */
const SPELLINGS: Record<Row['op'], string> = {
  get: 'get gets get_lease read r fetch lookup head',
  set: 'set set_lease setex setnx add replace cas put write w insert store update',
  append: 'append prepend',
  update: 'incr decr',
  delete: 'delete del unlink remove invalidate post patch',
  touch: 'touch expire',
};

const OPERATIONS = new Map(
  Object.entries(SPELLINGS).flatMap(([op, words]) =>
    words.split(' ').map((word) => [word, op as Row['op']]),
  ),
);

export interface Dialect {
  /** Spreadsheets separate cells by semicolons where the comma is the decimal mark. */
  decimalComma?: boolean;
  /**
   * In the trace of a cache server, a read has the size 0 if it missed, and always has the lifetime 0.
   * Those zeros mean "not known".
   */
  isServerLog?: boolean;
}

export class CellReader {
  private readonly timeUnit?: TimeUnit;
  private readonly ttlUnitMs: number;
  /** Unread columns that have held nothing but operations so far, with the first word in each. */
  private readonly suspects = new Map<number, string | undefined>();

  constructor(
    private readonly layout: Layout,
    chosen: ColumnNames,
    private readonly dialect: Dialect = {},
    private readonly times = new Times(),
  ) {
    const { names, at } = layout;
    this.timeUnit = unitNamedBy(names[at.time]);
    this.ttlUnitMs = unitNamedBy(names[at.ttl])?.ms ?? 1000;
    if (at.op >= 0 || chosen.op === '') return;
    for (const name of unreadColumns(layout)) this.suspects.set(names.indexOf(name), undefined);
  }

  read(cells: string[]): Row {
    const { at } = this.layout;
    if (this.suspects.size > 0) this.watchForOperations(cells);
    const mayOmitOp = at.op < 0 || !this.dialect.isServerLog;
    const op = toOp(this.cell(cells, 'op') || (mayOmitOp ? 'get' : ''));
    const time = this.cell(cells, 'time');
    const key = toName('key', cells[at.key] ?? '');
    return {
      timeMs:
        at.time < 0
          ? undefined
          : this.times.toMs(time, toNumber(time, this.dialect), this.timeUnit),
      tenant: at.tenant < 0 ? undefined : toName('tenant', cells[at.tenant] ?? ''),
      key,
      size: this.sizeOf(cells, op, key),
      op,
      ttlMs: this.ttlMsOf(this.cell(cells, 'ttl'), op),
      count: this.countOf(this.cell(cells, 'op_count')),
    };
  }

  private cell(cells: string[], field: Field): string {
    const index = this.layout.at[field];
    const text = index < 0 ? '' : (cells[index] ?? '').trim();
    return text === '-' ? '' : text;
  }

  private sizeOf(cells: string[], op: Row['op'], key: string): number | undefined {
    const text = this.cell(cells, 'size');
    // An empty cell gives no size, but a row that stops before the cell may have been cut short.
    const isCutShort = this.layout.at.size >= cells.length && op !== 'delete' && op !== 'touch';
    if (text === '' && !isCutShort) return undefined;
    const size = toBytes('size', text, this.dialect);
    if (size === 0 && op === 'get' && this.dialect.isServerLog) return undefined;
    // A key that was made anonymous may be shorter than the real one, whose bytes took memory too.
    const keySize = this.cell(cells, 'key_size');
    if (keySize === '' || op === 'append') return size;
    return size + Math.max(0, toBytes('key_size', keySize, this.dialect) - key.length);
  }

  private ttlMsOf(text: string, op: Row['op']): number | undefined {
    const ttl = NO_LIFETIME.test(text) ? 0 : toNumber(text, this.dialect);
    if (Number.isNaN(ttl)) throw mustBe('ttl', 'seconds, or 0, -1 or empty for none', text);
    if (ttl > 0) return ttl * this.ttlUnitMs;
    const keepsLifetime = op === 'append' || op === 'update';
    return keepsLifetime || (op === 'get' && this.dialect.isServerLog) ? undefined : Infinity;
  }

  private countOf(text: string): number {
    const count = text === '' ? 1 : toNumber(text, this.dialect);
    if (Number.isInteger(count) && count <= MAX_COUNT && !MAYBE_THOUSANDS.test(text)) return count;
    throw mustBe('op_count', `a whole number up to ${MAX_COUNT}`, text);
  }

  /** Refuses an unread column that holds operations, since every write would count as a read. */
  private watchForOperations(cells: string[]): void {
    for (const [index, first] of this.suspects) {
      const op = operationNamed((cells[index] ?? '').trim());
      if (op === undefined) this.suspects.delete(index);
      else if (first === undefined) this.suspects.set(index, op);
      else if (op !== first) {
        const name = printable(this.layout.names[index]);
        throw new InputError(
          `the column "${name}" seems to hold operations; ` +
            `read it with --columns op=${name}, or leave it unread with --columns op=`,
        );
      }
    }
  }
}

/** `NaN` if the text is no number, or is negative. */
export function toNumber(text: string, { decimalComma }: Dialect): number {
  const plain = decimalComma ? text.replace(',', '.') : text;
  if (DECIMAL.test(plain)) return Number(plain);
  return GROUPED.test(plain) ? Number(plain.replace(/[,\s]/g, '')) : NaN;
}

export function toBytes(field: Field, text: string, dialect: Dialect): number {
  const size = toNumber(text, dialect);
  if (Number.isSafeInteger(size) && !(size < 1000 && MAYBE_THOUSANDS.test(text))) return size;
  throw mustBe(field, 'a whole number of bytes with no separators, such as 1024', text);
}

export function operationNamed(word: string): Row['op'] | undefined {
  return OPERATIONS.get(word.toLowerCase());
}

function toOp(text: string): Row['op'] {
  const op = operationNamed(text);
  if (op !== undefined) return op;
  const advice = 'with --columns op= every row is a get';
  throw mustBe('op', 'get, set or delete, or a usual word for one', text, advice);
}

export function toName(field: Field, text: string): string {
  if (text === '') throw mustBe(field, 'some text', text);
  // Undecodable bytes all become this one character, which would make different keys equal.
  if (text.includes('\uFFFD')) {
    throw mustBe(field, 'UTF-8, or in the encoding given by --encoding', text);
  }
  return text;
}
