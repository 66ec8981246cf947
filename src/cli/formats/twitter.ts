/** The traces at github.com/twitter/cache-trace, which have no header. */
import { mustBe } from '../input-error.js';
import { CellReader } from './cells.js';
import { layoutOf } from './columns.js';
import type { Format } from './format.js';
import { byLine } from './lines.js';
import { operationNamed } from './operations.js';

/** A client is a front end, and all of them read the same keys, so it is no tenant. */
const COLUMNS = ['time', 'key', 'key_size', 'size', 'client', 'op', 'ttl'];
/** It is not quite CSV: a key may hold commas and quotes, and is never quoted. */
const ROW = /^([\d.]+),(.+),(\d+),(\d+),([^,]*),(\w+),(-?\d+)$/;

export const twitter: Format = {
  title: "one of Twitter's cache traces",
  recognises: ({ lines }) => lines.some((line) => operationNamed(ROW.exec(line)?.[6] ?? '')),
  read: byLine(() => {
    const reader = new CellReader(layoutOf(COLUMNS, {}), {}, { isServerLog: true });
    return (line) => {
      const match = ROW.exec(line);
      if (match === null) throw mustBe("a row of Twitter's", COLUMNS.join(), line);
      return [reader.read(match.slice(1))];
    };
  }),
};
