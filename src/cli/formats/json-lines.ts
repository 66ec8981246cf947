/** A JSON object on each line, whose properties are read as the columns of a table are. */
import { InputError } from '../input-error.js';
import type { Row } from '../traces/request.js';
import { CellReader } from './cells.js';
import {
  candidatesFor,
  checkPresent,
  FIELDS,
  type Layout,
  layoutOf,
  unreadColumns,
} from './columns.js';
import type { Format, Reading } from './format.js';
import { objectIn, withoutBulk } from './json.js';
import { type LineReader, MAX_LONG_LINE_LENGTH, type Mismatch, readLines } from './lines.js';
import { Times } from './times.js';

/** Objects seldom have more than a few sets of properties. */
const MAX_SHAPES = 1000;
/** A shape whose names are longer than this in all is worked out again for each line. */
const MAX_SHAPE_LENGTH = 4096;
/** No column has a longer name. */
const MAX_NAME_LENGTH = 256;

export const jsonLines: Format = {
  title: 'JSON Lines',
  hasColumns: true,
  recognises: ({ lines }, columns) =>
    lines.some(
      (line) => candidatesFor('key', Object.keys(objectIn(line) ?? {}), columns).length > 0,
    ),
  async *read(opening, rest, reading) {
    const objects = new ObjectReader(reading);
    yield* readLines(objects, opening, rest, reading.findings);
    // One object may lack a property that `--columns` names. If all do, the name is misspelt.
    checkPresent([...objects.names], reading.columns);
  },
};

class ObjectReader implements LineReader {
  readonly maxLineLength = MAX_LONG_LINE_LENGTH;
  /** The names of the first object's properties, and of every property that was read. */
  readonly names = new Set<string>();
  private readonly shapes = new Map<string, { layout: Layout; reader: CellReader }>();
  private readonly times: Times;
  /** The nested properties that `--columns` names, such as `request.url`. */
  private readonly paths: string[];
  /** A copy of the first row, since `--tenant` changes a row after it is read. */
  private first?: Row;

  constructor(private readonly reading: Reading) {
    this.times = new Times(reading.dateOrder);
    this.paths = Object.values(reading.columns).filter((name) => name.includes('.'));
  }

  /** Text among the objects is some other output of the program. Broken JSON is a fault. */
  isStray(line: string): boolean {
    return !/^(\{|\[\s*(\{|$))/.test(line);
  }

  read(line: string): Row[] | Mismatch {
    const object = objectIn(withoutBulk(line));
    if (object !== undefined) return [this.rowOf(object)];
    const advice = line[0] === '[' ? "jq -c '.[]' turns an array into lines" : undefined;
    return {
      what: 'a line',
      expected: 'one whole JSON object',
      text: line,
      ...(advice && { advice }),
    };
  }

  private rowOf(object: Record<string, unknown>): Row {
    for (const path of this.paths) object[path] ??= valueAt(object, path);
    const { layout, reader } = this.shapeOf(
      Object.keys(object).filter(
        (name) => name.length <= MAX_NAME_LENGTH && object[name] !== undefined,
      ),
    );
    const values = layout.names.map((name) => object[name]);
    for (const field of FIELDS) checkPlain(field, values[layout.at[field]]);
    const row = reader.read(values.map(toCell));

    this.first ??= { ...row };
    for (const [field, property] of [
      ['time', 'timeMs'],
      ['tenant', 'tenant'],
    ] as const) {
      if (typeof row[property] === typeof this.first[property]) continue;
      throw new InputError(`either every line must have a ${field}, or none`);
    }
    return row;
  }

  private shapeOf(names: string[]): { layout: Layout; reader: CellReader } {
    const { columns } = this.reading;
    const id = JSON.stringify(names);
    let shape = this.shapes.get(id);
    if (shape === undefined) {
      checkPresent(names, columns, ['key']);
      const layout = layoutOf(names, columns);
      shape = { layout, reader: new CellReader(layout, columns, {}, this.times) };
      if (this.shapes.size === MAX_SHAPES) this.shapes.clear();
      if (id.length <= MAX_SHAPE_LENGTH) this.shapes.set(id, shape);
      const read = Object.values(layout.at).flatMap((index) => names[index] ?? []);
      for (const name of this.names.size === 0 ? names : read) this.names.add(name);
      this.reading.findings.leaveUnread(unreadColumns(layout));
    }
    return shape;
  }
}

function valueAt(object: unknown, path: string): unknown {
  return path
    .split('.')
    .reduce((inner, name) => (Object(inner) as Record<string, unknown>)[name], object);
}

function checkPlain(field: string, value: unknown): void {
  if (typeof value === 'object' && value !== null) {
    throw new InputError(
      `${field} must be a string or a number; --columns ${field}=a.b reads a nested one`,
    );
  }
  // `JSON.parse` has rounded it, which could make different keys equal.
  if (field !== 'time' && typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER) {
    throw new InputError(`${field} is too large a number to read exactly; put it in quotes`);
  }
}

function toCell(value: unknown): string {
  return ['string', 'number', 'boolean'].includes(typeof value) ? String(value) : '';
}
