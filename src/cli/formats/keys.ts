/** One key on each line, each of them a read. */
import { toName } from './cells.js';
import type { Format } from './format.js';
import { byLine } from './lines.js';

const SEPARATOR = /[\s,;|]/;

export const keys: Format = {
  title: 'one key on each line',
  // Any text could be keys. Where most lines have several parts, they are likelier to be columns.
  recognises: ({ lines }) => 2 * lines.filter((line) => SEPARATOR.test(line)).length < lines.length,
  read: byLine(() => (line) => [{ op: 'get', key: toName('key', line), ttlMs: Infinity }]),
};
