/** The traces at github.com/twitter/cache-trace, which have no header. */
import { CellReader, operationNamed } from './cells.js';
import { layoutOf } from './columns.js';
import type { Format } from './format.js';
import { type LineReader, readLines } from './lines.js';
import { cellsIn, DELIMITERS } from './table/header.js';

/** A client is a front end, and all of them read the same keys, so it is no tenant. */
const COLUMNS = ['time', 'key', 'key_size', 'size', 'client', 'op', 'ttl'];
const LAYOUT = layoutOf(COLUMNS, {});
/** As published it is not quite CSV: a key may hold commas and quotes, and is never quoted. */
const PUBLISHED_ROW = /^(\d+),(.+),(\d+),(\d+),([^,]*),(\w+),(-?\d+)$/;
const BLANK_ROW = /^[\s,;|]*$/;

export const twitter: Format = {
  title: "one of Twitter's cache traces",
  recognises: ({ firstLines }) =>
    firstLines
      .map(cellsOf)
      .some((cells) => cells && /^\d/.test(cells[0]) && operationNamed(cells[LAYOUT.at.op])),
  read: (opening, rest, { findings }) => readLines(rowReader(), opening, rest, findings),
};

function rowReader(): LineReader {
  const reader = new CellReader(LAYOUT, {}, { isServerLog: true });
  return {
    read(line) {
      if (BLANK_ROW.test(line)) return [];
      const cells = cellsOf(line);
      if (cells) return [reader.read(cells)];
      return { what: "a row of Twitter's", expected: COLUMNS.join(), text: line };
    },
  };
}

function cellsOf(line: string): string[] | undefined {
  const published = PUBLISHED_ROW.exec(line);
  if (published !== null) return published.slice(1);
  // A spreadsheet may have saved it again.
  return DELIMITERS.filter((delimiter) => line.includes(delimiter))
    .map((delimiter) => cellsIn(line, delimiter))
    .find((cells) => cells.length >= COLUMNS.length && !cells.slice(COLUMNS.length).some(Boolean));
}
