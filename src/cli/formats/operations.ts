/**
 * What each operation of a trace does to a cache. A trace does not say whether a conditional write,
 * such as `add` or `cas`, succeeded, and neither cache under test has one, so each stores its value.
 */
import type { Row } from '../traces/request.js';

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

export function operationNamed(word: string): Row['op'] | undefined {
  return OPERATIONS.get(word.toLowerCase());
}
