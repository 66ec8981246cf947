/** Turns a stored response into the answer to one request: whole, headers alone, or 304. */
import { cacheStatus, type Fields, type RequestHead, tokensOf } from './messages.js';
import type { StoredResponse } from './response-store.js';

export interface Answer {
  readonly status: number;
  /** The headers to set, with `null` for each to remove. */
  readonly changes: ReadonlyMap<string, string | null>;
  readonly body: Buffer | null;
}

const BODY_HEADERS = ['content-length', 'content-type', 'content-encoding', 'content-language'];
/** The opaque part of an entity tag, which may hold commas. Some servers leave out the quotes. */
const ENTITY_TAG = /"[^"]*"|[^\s,"]+/g;

export function answerWith(
  response: StoredResponse,
  request: RequestHead,
  hasWaited: boolean,
): Answer {
  const { status, body, ageMs, lifetimeMs } = response;
  const changes = new Map(response.changes);
  const how = hasWaited ? 'fwd=miss; collapsed' : `hit; ttl=${toSeconds(lifetimeMs - ageMs)}`;
  changes.set('cache-status', cacheStatus(changes.get('cache-status'), how));
  changes.set('age', String(toSeconds(ageMs)));

  if (status < 300 && isUnchanged(request.headers, changes)) {
    for (const name of BODY_HEADERS) changes.set(name, null);
    return { status: 304, changes, body: null };
  }
  if (status === 204) return { status, changes, body: null };
  changes.set('content-length', String(body.length));
  return { status, changes, body: request.method === 'HEAD' ? null : body };
}

/** The part of a framework's response that takes headers. */
export interface HeaderSink {
  set(name: string, value: string): unknown;
  remove(name: string): unknown;
}

/** Lays an answer's headers over the `earlier` ones, which middleware set for this request. */
export function applyChanges({ changes }: Answer, earlier: Fields, sink: HeaderSink): void {
  for (const [name, value] of changes) {
    if (value === null) sink.remove(name);
    else sink.set(name, name === 'vary' ? joinVary(value, earlier.get(name)) : value);
  }
}

function joinVary(stored: string, earlier: string | undefined): string {
  const known = tokensOf(stored);
  return [stored, ...tokensOf(earlier).filter((name) => !known.includes(name))].join(', ');
}

/** RFC 9110, 13.2.2: entity tags compare weakly, and a date counts only in their absence. */
function isUnchanged(asked: Fields, stored: Answer['changes']): boolean {
  const known = asked.get('if-none-match');
  if (known === undefined) {
    const sinceMs = Date.parse(asked.get('if-modified-since') ?? '');
    return Date.parse(stored.get('last-modified') ?? '') <= sinceMs;
  }
  if (known.trim() === '*') return true;
  const current = stored.get('etag')?.replace(/^W\//, '');
  return known.match(ENTITY_TAG)?.some((tag) => tag === current) ?? false;
}

function toSeconds(ms: number): number {
  return Math.floor(Math.round(ms) / 1000);
}
