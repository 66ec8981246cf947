/**
 * A URL whose responses have `Vary` keeps each as a variant, under a digest of the request's values for
 * those headers. The values themselves may be credentials, and keys reach listeners. One small record
 * lists the headers and the variants, as lines of text:
 *
 *     accept-encoding,accept-language
 *     <digest>
 *     <digest>
 *
 * Two requests share a variant only if their values mean the same. The cache never guesses which
 * variant a handler would choose for a value that it has not seen.
 */
import type { Fields } from '../protocol/fields.js';
import { digest } from './keys.js';

/** Clients choose the values, so without a bound one URL could push out all of its tenant's others. */
export const MAX_VARIANTS = 32;

type Preference = readonly [name: string, weight: number];

const PREFERENCE = /^([\w*+.-]+)(?:[ \t]*;[ \t]*q=(0(?:\.\d{0,3})?|1(?:\.0{0,3})?))?$/;
/** These hold a single value, in which a comma or a space is data. */
const NOT_A_LIST = /^(?:cookie|origin|referer|user-agent|from)$|authorization$|-(?:key|token|id)$/;

export function formatRecord(names: readonly string[], ids: readonly string[]): string {
  return [names.join(), ...ids].join('\n');
}

export function namesIn(record: string): string[] {
  return record.split('\n', 1)[0].split(',');
}

/** Oldest first. A record from a snapshot may have more on a line, after a space. */
export function idsIn(record: string): string[] {
  const lines = record.split('\n').slice(1);
  return lines.map((line) => line.split(' ', 1)[0]);
}

export function variantId(names: readonly string[], asked: Fields): string {
  const isSent = (name: string): boolean => Object.hasOwn(asked, name) && asked[name] !== undefined;
  return digest(names.map((name) => [name, isSent(name) && normalize(name, String(asked[name]))]));
}

/** RFC 9111, 4.1: a value without what makes no difference, such as the space after a comma. */
function normalize(name: string, value: string): unknown {
  if (NOT_A_LIST.test(name) || value.includes('"')) return value;
  const members = value.split(',').map(trimBlanks);
  // Handlers choose between languages of equal weight by their order. Any of equal codings will do.
  if (name === 'accept-language') return preferencesOf(members) ?? members;
  if (name !== 'accept-encoding') return members;
  return preferencesOf(members)?.sort(([a, x], [b, y]) => y - x || (a < b ? -1 : 1)) ?? members;
}

/** By weight and then as listed, or `undefined` if the list is malformed or repeats itself. */
function preferencesOf(members: readonly string[]): Preference[] | undefined {
  const weights = new Map<string, number>();
  for (const member of members.filter(Boolean)) {
    const [, name, weight = '1'] = PREFERENCE.exec(member.toLowerCase()) ?? [];
    if (name === undefined || weights.has(name)) return undefined;
    weights.set(name, Number(weight));
  }
  return [...weights].sort(([, x], [, y]) => y - x);
}

/** Removes spaces and tabs alone. `trim` would also take the byte 0xA0, which ends "à" in UTF-8. */
function trimBlanks(text: string): string {
  const isBlank = (at: number): boolean => text[at] === ' ' || text[at] === '\t';
  let start = 0;
  let end = text.length;
  while (start < end && isBlank(start)) start++;
  while (end > start && isBlank(end - 1)) end--;
  return text.slice(start, end);
}
