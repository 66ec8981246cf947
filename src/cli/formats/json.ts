/**
 * Parses a line of JSON within a bounded heap. `JSON.parse` can take twenty times a line's length, as
 * for an array of `{}`, so the bulk of a long line is cut out first. No field of a request lies there.
 */
import { InputError } from '../input-error.js';
import { standInFor, TOO_LONG_FOR_A_KEY } from '../traces/strings.js';

/** A shorter line is left as it is. */
const LONG_LINE = 128 * 1024;
/** In a long line, a nested object or array with more values than this is emptied. */
const MAX_NESTED_VALUES = 1000;
const MAX_VALUES = 100_000;
/** What lies deeper counts towards the object or array at this depth. */
const MAX_DEPTH = 32;

/** The object that a line holds, if it holds one. The line has been through `withoutBulk`. */
export function objectIn(line: string): Record<string, unknown> | undefined {
  if (line[0] !== '{' || !line.endsWith('}')) return undefined;
  try {
    return JSON.parse(line) as Record<string, unknown>;
  } catch {
    return undefined;
  }
}

interface Cut {
  start: number;
  end: number;
  replacement: string;
}

/** The line with its huge strings shortened, and its huge nested objects and arrays emptied. */
export function withoutBulk(line: string): string {
  if (line.length < LONG_LINE) return line;
  let kept = '';
  let position = 0;
  for (const { start, end, replacement } of cutsIn(line)) {
    kept += line.slice(position, start) + replacement;
    position = end;
  }
  return kept + line.slice(position);
}

function cutsIn(line: string): Cut[] {
  const cuts: Cut[] = [];
  /** For each object or array that is open: where its content starts, and the counts at that point. */
  const open: { start: number; values: number; cuts: number }[] = [];
  let depth = 0;
  let values = 0;
  for (let at = 0; at < line.length; at++) {
    const character = line[at];
    if (character === '"') {
      const start = at + 1;
      at = endOfString(line, start);
      if (at - start <= TOO_LONG_FOR_A_KEY) continue;
      cuts.push({ start, end: at, replacement: standInFor(line.slice(start, at)) });
    } else if (character === ',') {
      values++;
    } else if (character === '{' || character === '[') {
      values++;
      if (++depth <= MAX_DEPTH) open.push({ start: at + 1, values, cuts: cuts.length });
    } else if ((character === '}' || character === ']') && depth > 0 && depth-- <= MAX_DEPTH) {
      const before = open.pop()!;
      if (depth === 0 || values - before.values <= MAX_NESTED_VALUES) continue;
      values = before.values;
      cuts.length = before.cuts;
      cuts.push({ start: before.start, end: at, replacement: '' });
    }
  }
  if (values <= MAX_VALUES) return cuts;
  // Only its start is needed to report a line that was cut off, or that is no object.
  if (depth > 0 || !line.endsWith('}')) return [{ start: 100, end: line.length, replacement: '…' }];
  throw new InputError(`the object has more than ${MAX_VALUES} properties`);
}

/** The index of the closing quote, or the line's length if there is none. */
export function endOfString(line: string, start: number): number {
  for (let end = line.indexOf('"', start); end >= 0; end = line.indexOf('"', end + 1)) {
    let backslashes = 0;
    while (line[end - backslashes - 1] === '\\') backslashes++;
    if (backslashes % 2 === 0) return end;
  }
  return line.length;
}
