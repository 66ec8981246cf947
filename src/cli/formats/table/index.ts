/** Tables: CSV or aligned columns with a key, and the key-value traces that Meta publishes with CacheLib. */
import { atLine, InputError } from '../../input-error.js';
import type { Row } from '../../traces/request.js';
import { logRowReader } from '../access-log/table.js';
import { CellReader } from '../cells.js';
import {
  checkPresent,
  type ColumnNames,
  type Field,
  fieldNamed,
  layoutOf,
  unreadColumns,
} from '../columns.js';
import { Findings, type Format, type Opening, type Reading } from '../format.js';
import { LINE_BREAK } from '../lines.js';
import { Times } from '../times.js';
import { fieldsAmong, type Header, likeliestHeader, numbersAsHeader } from './header.js';
import { cellsUnder, isDecoration, recordsOf, type TableRecord } from './records.js';

/** The columns that CacheBench assumes where a file has no header. */
const CACHELIB_COLUMNS: Field[] = ['key', 'op', 'size', 'op_count', 'key_size', 'ttl'];
const CACHELIB_ROW = /^[^,]+,(GET|SET|DELETE)(_LEASE)?(,\d+){3,4}$/;
/** An empty cell in these columns means a read, or a success. At the end of a file it is likelier cut off. */
const DECISIVE_COLUMN = /^(op|operation|cmd|command|verb|code|response)$|method|status/i;
/** How many of its first lines show whether a table is an access log. */
const SAMPLE_LINES = 200;

export const csv: Format = {
  title: 'CSV',
  hasColumns: true,
  recognises: ({ text }, columns) =>
    isNumbered(columns) || fieldsAmong(likeliestHeader(text, columns).names, columns) > 0,
  read: (opening, rest, reading) =>
    readTable(headerOf(opening, reading.columns), opening, rest, reading, false),
};

export const aligned: Format = {
  ...csv,
  title: 'aligned columns',
  recognises: (opening, columns) => headerOf(opening, columns).spans !== undefined,
};

export const cacheLib: Format = {
  title: "one of Meta's CacheLib traces",
  hasColumns: true,
  recognises({ text, lines }) {
    const names = likeliestHeader(text, {}).names.map(fieldNamed);
    const isNamed = CACHELIB_COLUMNS.slice(0, -1).every((name) => names.includes(name));
    return isNamed || CACHELIB_ROW.test(lines[0]);
  },
  read(opening, rest, reading) {
    const found = likeliestHeader(opening.text, reading.columns);
    const assumed = { delimiter: ',', names: CACHELIB_COLUMNS, line: 0, endOffset: 0 };
    const header = fieldsAmong(found.names, reading.columns) > 0 ? found : assumed;
    return readTable(header, opening, rest, reading, true);
  },
};

function isNumbered({ key = '' }: ColumnNames): boolean {
  return /^\d+$/.test(key);
}

function headerOf({ text }: Opening, columns: ColumnNames): Header {
  return isNumbered(columns) ? numbersAsHeader(text) : likeliestHeader(text, columns);
}

async function* readTable(
  header: Header,
  opening: Opening,
  rest: AsyncIterable<string>,
  reading: Reading,
  isServerLog: boolean,
): AsyncGenerator<Row[]> {
  const body = opening.text.slice(header.endOffset);
  const table = new Table(header, reading.findings, (findings) =>
    rowReader(header, body, { ...reading, findings }, isServerLog),
  );
  async function* texts(): AsyncGenerator<string> {
    yield body;
    yield* rest;
  }
  for await (const records of recordsOf(header, texts())) {
    yield records.flatMap((record) => table.rowsOf(record));
  }
}

type RowReader = (cells: string[]) => Row[];

/** Reads rows by the rules of an access log if the table is one, and otherwise as a cache's trace. */
function rowReader(
  header: Header,
  body: string,
  reading: Reading,
  isServerLog: boolean,
): RowReader {
  const { names, delimiter, line } = header;
  const { columns, dateOrder, findings } = reading;
  const dialect = { isServerLog, decimalComma: delimiter === ';' };
  const sample = body
    .split(LINE_BREAK, SAMPLE_LINES)
    .map((text) => cellsUnder(header, text))
    .filter((cells) => !isDecoration(cells));
  try {
    const logReader = logRowReader(names, sample, reading, dialect);
    if (logReader !== undefined) return logReader;
    checkPresent(names, columns);
    const layout = layoutOf(names, columns);
    findings.leaveUnread(unreadColumns(layout));
    const reader = new CellReader(layout, columns, dialect, new Times(dateOrder));
    return (cells) => [reader.read(cells)];
  } catch (error) {
    throw atLine(Math.max(line, 1), error);
  }
}

/** Picks out the records that are rows, and skips a last one that was cut off. */
class Table {
  private readonly readRow: RowReader;
  /** The cells of the last row. */
  private previous?: string[];
  /** The fewest cells that any row has had, not counting empty ones at its end. */
  private fewestCells = Infinity;

  constructor(
    private readonly header: Header,
    private readonly findings: Findings,
    private readonly newReader: (findings: Findings) => RowReader,
  ) {
    this.readRow = newReader(findings);
  }

  rowsOf({ line, cells, isUnfinished, isCutOff }: TableRecord): Row[] {
    if (isCutOff) this.findings.skipStray(line);
    const filled = cells.findLastIndex(Boolean) + 1;
    if (filled === 0 || this.isHeader(cells)) return [];
    if (this.header.names.length > 1 && isDecoration(cells)) return [];
    try {
      const rows = isUnfinished ? this.readIfWhole(cells, filled) : this.read(cells, filled);
      if (rows === undefined) this.findings.skipStray(line);
      this.previous = cells;
      this.fewestCells = Math.min(this.fewestCells, filled);
      return rows ?? [];
    } catch (error) {
      throw atLine(line, error);
    }
  }

  /** Files that were joined with `cat` each bring their own header. */
  private isHeader(cells: string[]): boolean {
    const { names, line } = this.header;
    return line > 0 && names.length > 1 && names.every((name, index) => name === cells[index]);
  }

  /** A row was cut off if it ends sooner than all the others, or if only its last cell is wrong. */
  private readIfWhole(cells: string[], filled: number): Row[] | undefined {
    const { previous, fewestCells } = this;
    if (previous === undefined) return this.read(cells, filled);
    const { names, spans } = this.header;
    const lacksDelimiter = spans !== undefined || cells.length < names.length;
    if (filled < fewestCells && (lacksDelimiter || DECISIVE_COLUMN.test(names[filled])))
      return undefined;
    try {
      return this.read(cells, filled);
    } catch (error) {
      if (!(error instanceof InputError) || filled > names.length) throw error;
      // This throws again if the fault lies in an earlier cell.
      this.newReader(new Findings())([
        ...cells.slice(0, filled - 1),
        ...previous.slice(filled - 1),
      ]);
      return undefined;
    }
  }

  private read(cells: string[], filled: number): Row[] {
    const { names, delimiter, line } = this.header;
    if (filled > names.length) {
      throw new InputError(
        `the row has ${cells.length} cells and the ${line ? 'header' : 'table'} ${names.length}; ` +
          `put quotes around a cell that holds ${JSON.stringify(delimiter)}`,
      );
    }
    return this.readRow(cells);
  }
}
