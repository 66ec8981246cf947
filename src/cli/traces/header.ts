/** Finds the header of a trace, and from it the delimiter and the place of each column. */
import { parse } from 'csv-parse/sync';
import { InputError, printable } from '../input-error.js';

const REQUIRED = ['time', 'tenant', 'key', 'size'] as const;
const COLUMNS = [...REQUIRED, 'op', 'ttl'] as const;
const DELIMITERS = [',', ';', '\t', '|'];
/** A title, blank rows or Excel's `sep=;` may stand above the header. */
const MAX_HEADER_LINE = 20;

export interface Header {
  delimiter: string;
  /** Where each column is: -1 for an optional one that is absent. */
  columns: Record<(typeof COLUMNS)[number], number>;
  /** The names of the columns that are not read. One may be a misspelt `op` or `ttl`. */
  otherColumns: string[];
  width: number;
  line: number;
  /** Where the text after the header starts. */
  endOffset: number;
}

export function findHeader(text: string): Header {
  if (text.trim() === '') throw new InputError('the file is empty');
  const lines = text.split(/(?<=\n|\r(?!\n))/, MAX_HEADER_LINE);
  const candidates = lines.flatMap((content, index) =>
    DELIMITERS.map((delimiter) => {
      const names = namesIn(content, delimiter);
      const missing = REQUIRED.filter((name) => !names.includes(name));
      return { delimiter, names, missing, line: index + 1 };
    }),
  );
  const { delimiter, names, missing, line } = candidates.reduce((best, candidate) =>
    candidate.missing.length < best.missing.length ? candidate : best,
  );

  if (missing.length > 0) {
    throw new InputError(
      `line ${line}: the header needs the columns ${REQUIRED.join(', ')}, ` +
        `but "${printable(lines[line - 1].trim())}" lacks ${missing.join(', ')}`,
    );
  }
  const repeated = COLUMNS.find((name) => names.indexOf(name) !== names.lastIndexOf(name));
  if (repeated) throw new InputError(`line ${line}: the header has two ${repeated} columns`);

  const columns = Object.fromEntries(COLUMNS.map((name) => [name, names.indexOf(name)]));
  return {
    delimiter,
    columns: columns as Header['columns'],
    otherColumns: names.filter((name) => name !== '' && !Object.hasOwn(columns, name)),
    width: names.length,
    line,
    endOffset: lines.slice(0, line).join('').length,
  };
}

function namesIn(line: string, delimiter: string): string[] {
  const [cells = []] = parse(line, { delimiter, trim: true, skip_records_with_error: true });
  return cells.map((cell) => cell.trim().toLowerCase());
}
