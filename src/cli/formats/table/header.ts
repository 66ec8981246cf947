/** Finds the header of a table, and with it how the cells are separated. */
import { stripVTControlCharacters } from 'node:util';
import { parse } from 'csv-parse/sync';
import { logFieldsAmong } from '../access-log/table.js';
import { candidatesFor, type ColumnNames, FIELDS } from '../columns.js';
import { PHRASES, type Span, spansIn, WORDS } from './aligned.js';

export const DELIMITERS = [',', ';', '\t', '|'];
/** A title, blank rows or Excel's `sep=;` may stand above the header. */
const MAX_HEADER_LINE = 20;
/** Splitting is slow, and a longer line is no header. */
const MAX_SPLIT_LENGTH = 32 * 1024;

/** Tabs that line columns up leave gaps between the names, which a file of tab-separated values does not. */
const PADDED_WITH_TABS = /\S\t{2,}\S/;

export interface Header {
  delimiter: string;
  names: string[];
  /** Where each name stands, if the columns are aligned rather than delimited. */
  spans?: Span[];
  /** The header's line number, or 0 if the names are not in the file. */
  line: number;
  /** Where the text after the header starts. */
  endOffset: number;
}

type Split = Pick<Header, 'delimiter' | 'names' | 'spans'>;

/** The first of the lines that name the most fields, and of those have the most cells. */
export function likeliestHeader(text: string, chosen: ColumnNames): Header {
  const lines = text.split(/(?<=\n|\r(?!\n))/, MAX_HEADER_LINE);
  const firstFilled = lines.findIndex((line) => line.trim() !== '');
  const best = (
    splitsOf: (line: string) => Split[],
  ): (Split & { line: number; fields: number })[] =>
    lines
      .flatMap((content, index) =>
        splitsOf(withoutColours(content)).map((split) => {
          // Further down, a lone word such as `path` is likelier a key than a header.
          const mayBeHeader = split.names.length > 1 || index === firstFilled;
          return {
            ...split,
            line: index + 1,
            fields: mayBeHeader ? fieldsAmong(split.names, chosen) : 0,
          };
        }),
      )
      .sort((a, b) => b.fields - a.fields || (a.spans ? 0 : b.names.length - a.names.length));

  const [delimited] = best((line) =>
    DELIMITERS.map((delimiter) => ({ delimiter, names: cellsIn(line, delimiter) })),
  );
  const aligned = best((line) => alignedSplits(line, chosen)).at(0);
  const isDelimited =
    delimited.names.length > 1 &&
    delimited.fields > 0 &&
    !PADDED_WITH_TABS.test(lines[delimited.line - 1]);
  const isAligned =
    aligned &&
    !isDelimited &&
    aligned.fields >= delimited.fields + (delimited.names.length > 1 ? 0 : 1);
  const { delimiter, names, spans, line } = isAligned ? aligned : delimited;
  return { delimiter, names, spans, line, endOffset: lines.slice(0, line).join('').length };
}

function withoutColours(line: string): string {
  return line.length > MAX_SPLIT_LENGTH ? line : stripVTControlCharacters(line);
}

/** The ways to read a line as the header of aligned columns. A sentence that says "key" is none. */
function alignedSplits(line: string, chosen: ColumnNames): Split[] {
  if (line.length > MAX_SPLIT_LENGTH) return [];
  const hasWideGap = spansIn(line, PHRASES).length > 1;
  return [PHRASES, WORDS]
    .map((pieces) => alignedSplit(spansIn(line, pieces)))
    .filter(({ names }) => {
      const fields = fieldsAmong(names, chosen);
      const hasKey = candidatesFor('key', names, chosen).length > 0 || logFieldsAmong(names) > 0;
      const isMostlyFields = fields > 1 && 2 * fields >= names.length;
      return names.length > 1 && (hasWideGap ? hasKey || fields > 1 : isMostlyFields);
    });
}

function alignedSplit(spans: Span[]): Split {
  return { delimiter: ' ', names: spans.map(({ text }) => text), spans };
}

/** Names the columns of a file that has no header 1, 2, 3 and so on. */
export function numbersAsHeader(text: string): Header {
  const first = /[^\r\n]*\S[^\r\n]*/.exec(text.slice(0, MAX_SPLIT_LENGTH))?.[0] ?? '';
  const delimiter = DELIMITERS.find((each) => cellsIn(first, each).length > 1);
  const split = delimiter
    ? { delimiter, names: cellsIn(first, delimiter) }
    : alignedSplit(spansIn(first, WORDS));
  return {
    ...split,
    names: split.names.map((_, index) => String(index + 1)),
    line: 0,
    endOffset: 0,
  };
}

/** How many fields the names stand for. */
export function fieldsAmong(names: string[], chosen: ColumnNames): number {
  const { length } = FIELDS.filter((field) => candidatesFor(field, names, chosen).length > 0);
  // A line with numbers and only one field's name is a row of data.
  return length === 1 && names.some((name) => /^[\d.]+$/.test(name))
    ? 0
    : Math.max(length, logFieldsAmong(names));
}

export function cellsIn(line: string, delimiter: string): string[] {
  if (line.length > MAX_SPLIT_LENGTH) return [];
  const [cells = []] = parse(line, { delimiter, trim: true, skip_records_with_error: true });
  return cells.map((cell) => cell.trim());
}
