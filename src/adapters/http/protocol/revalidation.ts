/** Asks the handler whether a stored response still holds, and renews it by a 304 (RFC 9111, 4.3). */
import { editedValue, endToEnd, joinVary } from './header-edits.js';
import { timeOf } from './fields.js';
import type { HandlerHead, HeaderEdits } from './messages.js';

/** The request headers that the cache puts in place of the client's own conditions. */
export type Conditions = Readonly<Record<string, string>>;

export const CONDITION_NAMES = ['if-none-match', 'if-modified-since'];

/** These describe the stored bytes, which a 304 does not replace. */
const TIED_TO_THE_BODY = [
  'content-digest',
  'content-encoding',
  'content-length',
  'content-md5',
  'content-range',
  'etag',
];
/** These describe one exchange, so a 304 drops the stored values even if it has none of its own. */
const TIED_TO_THE_MOMENT = ['age', 'date', 'cache-status'];

/**
 * The conditions that ask whether a response still holds, or `undefined` if no validator of its own can
 * tell it from a later version. Conditions mean nothing to a status other than success.
 */
export function conditionsFor({ status, edits }: HandlerHead): Conditions | undefined {
  const etag = editedValue(edits, 'etag');
  const lastModified = editedValue(edits, 'last-modified');
  const conditions: Record<string, string> = {};
  // As a condition, `*` matches every version.
  if (etag && etag.trim() !== '*') conditions['if-none-match'] = etag;
  if (isStrongDate(lastModified, editedValue(edits, 'date'))) {
    conditions['if-modified-since'] = lastModified!;
  }
  return status < 300 && Object.keys(conditions).length > 0 ? conditions : undefined;
}

/**
 * Whether `Last-Modified` identifies one version (RFC 9110, 8.8.2.2). It counts whole seconds, so it does
 * only if its second was over by the response's `Date`. A response with no `Date` is about to be sent.
 */
export function isStrongDate(lastModified: string | undefined, date: string | undefined): boolean {
  return timeOf(lastModified) + 1000 <= (date === undefined ? Date.now() : timeOf(date));
}

/**
 * A head with the `Date` that it is stored under. A slow handler may have read its data within the second
 * of `Last-Modified`, and answered in a later one. Its response is dated to the earlier second, so that
 * `isStrongDate` does not trust it.
 */
export function dated({ status, edits, form }: HandlerHead, startedAtMs: number): HandlerHead {
  const nowMs = Date.now();
  const modifiedMs = timeOf(editedValue(edits, 'last-modified'));
  const date =
    modifiedMs + 1000 > startedAtMs && modifiedMs <= nowMs
      ? new Date(modifiedMs).toUTCString()
      : (editedValue(edits, 'date') ?? new Date(nowMs).toUTCString());
  return { status, form, edits: [...edits.filter(([name]) => name !== 'date'), ['date', date]] };
}

/** Whether a 304 brings any header that the stored response does not already have, `Date` aside. */
export function changesHeaders(stored: HandlerHead, update: HandlerHead): boolean {
  return endToEnd(update.edits).some(
    ([name]) =>
      name !== 'date' && editedValue(update.edits, name) !== editedValue(stored.edits, name),
  );
}

/** Whether two heads are of the same content, as far as their validators tell. */
export function isSameVersion(one: HandlerHead, other: HandlerHead): boolean {
  for (const name of ['etag', 'last-modified']) {
    const [a, b] = [one, other].map(({ edits }) => editedValue(edits, name)?.replace(/^W\//, ''));
    if (a !== undefined && b !== undefined) return a === b;
  }
  return true;
}

/** The stored edits, brought up to date by those of a 304. */
export function renewed(stored: HeaderEdits, update: HeaderEdits): HeaderEdits {
  const edits = new Map(stored.filter(([name]) => !TIED_TO_THE_MOMENT.includes(name)));
  for (const [name, value] of update) {
    if (value === null || TIED_TO_THE_BODY.includes(name)) continue;
    // A compressor adds its part of `Vary` only to a response with a body.
    edits.set(name, name === 'vary' ? joinVary(value, editedValue(stored, name)) : value);
  }
  return [...edits];
}
