/** Turns a stored response into the answer to one request: whole, in part, or as a 304. */
import { applyEdits } from './header-edits.js';
import { directivesOf, membersOf, timeOf, tokensOf } from './fields.js';
import {
  addCacheStatus,
  type Found,
  type HandlerHead,
  type HeaderSink,
  type RequestHead,
  textOf,
} from './messages.js';
import { isConditional } from './request-rules.js';
import { isStrongDate } from './revalidation.js';

export interface Answer {
  readonly response: HandlerHead & { readonly body: Buffer };
  readonly ageMs?: number;
  /** The parameters of `Cache-Status`. */
  readonly report: string;
}

export interface Outgoing {
  readonly status: number;
  readonly body: Buffer | undefined;
}

/** From `start` up to `end`, as for `subarray`. It is empty if the body has no such part. */
interface ByteRange {
  readonly start: number;
  readonly end: number;
}

/** The answer to `only-if-cached` when nothing is stored (RFC 9111, 5.2.1.7). */
export const NOT_CACHED: Answer = {
  response: { status: 504, edits: [], body: Buffer.alloc(0), form: 'none' },
  report: 'detail=only-if-cached',
};

const BODY_HEADERS = ['content-length', 'content-type', 'content-encoding', 'content-language'];
const WHOLE_BODY_HEADERS = ['content-digest', 'content-md5'];
const LIFETIME_HEADERS = ['cache-control', 'expires'];
/** The opaque part of an entity tag, which may hold commas. Some servers leave out the quotes. */
const ENTITY_TAG = /"[^"]*"|[^\s,"]+/g;

/** The `ttl` parameter of `Cache-Status`, which is negative for a stale response. */
export function ttlOf({ response, ageMs }: Found): string {
  return `ttl=${toSeconds(response.lifetimeMs - ageMs)}`;
}

/** Sets an answer's headers, and returns the status and body to send. */
export function prepare(
  answer: Answer,
  request: RequestHead,
  sink: HeaderSink,
  isIntercepted: boolean,
): Outgoing {
  const { response } = answer;
  setHeaders(answer, sink);
  if (response.status !== 204) sink.setHeader('content-length', String(response.body.length));
  const { status, body } = narrow(request, response, sink, isIntercepted) ?? response;
  return { status, body: request.method === 'HEAD' || status === 204 ? undefined : body };
}

/** Sets the headers of the whole response, whatever the request's conditions and range. */
export function setHeaders({ response, ageMs, report }: Answer, sink: HeaderSink): void {
  applyEdits(response.edits, sink);
  addCacheStatus(sink, report);
  if (ageMs !== undefined) sink.setHeader('age', String(toSeconds(ageMs)));
}

/**
 * What to send if the request calls for less than the whole response, whose headers are in the sink.
 * `isIntercepted` says that middleware is known to handle the body on its way to the client.
 */
export function narrow(
  request: RequestHead,
  { status, body }: Outgoing,
  sink: HeaderSink,
  isIntercepted: boolean,
): Outgoing | undefined {
  if (status < 300 && isConditional(request) && isUnchanged(request, sink)) {
    removeAll(sink, BODY_HEADERS);
    return { status: 304, body: undefined };
  }
  if (status !== 200 || body === undefined) return undefined;
  const range = rangeOf(request, body.length, sink);
  if (range === undefined || !keepsPartIntact(request, sink, isIntercepted)) return undefined;

  const part = body.subarray(range.start, range.end);
  const isSatisfiable = part.length > 0;
  removeAll(sink, WHOLE_BODY_HEADERS);
  if (!isSatisfiable) removeAll(sink, [...BODY_HEADERS, ...LIFETIME_HEADERS]);
  const positions = isSatisfiable ? `${range.start}-${range.end - 1}` : '*';
  sink.setHeader('content-range', `bytes ${positions}/${body.length}`);
  sink.setHeader('content-length', String(part.length));
  return { status: isSatisfiable ? 206 : 416, body: part };
}

/** The part that `Range` asks for (RFC 9110, 14), or `undefined` to send the whole body, as a server always may. */
function rangeOf(
  { method, headers }: RequestHead,
  lengthBytes: number,
  sink: HeaderSink,
): ByteRange | undefined {
  if (headers.range === undefined || method !== 'GET' || lengthBytes === 0) return undefined;
  if (tokensOf(textOf(sink.getHeader('accept-ranges'))).includes('none')) return undefined;
  if (headers['if-range'] !== undefined && !matchesIfRange(headers['if-range'], sink))
    return undefined;

  const ranges = membersOf(/^bytes=(.*)$/i.exec(headers.range)?.[1]);
  const [, first, last] = (ranges.length === 1 && /^(\d*)-(\d*)$/.exec(ranges[0])) || [];
  if (!first && !last) return undefined;
  if (!first) return { start: Math.max(0, lengthBytes - Number(last)), end: lengthBytes };
  if (last && Number(last) < Number(first)) return undefined;
  return {
    start: Number(first),
    end: last ? Math.min(Number(last) + 1, lengthBytes) : lengthBytes,
  };
}

/** Parts of two versions must never be joined, so only a strong validator will do. */
function matchesIfRange(validator: string, sink: HeaderSink): boolean {
  const field = (name: string): string | undefined => textOf(sink.getHeader(name));
  if (validator.startsWith('"')) return validator === field('etag');
  const modified = field('last-modified');
  return timeOf(validator) === timeOf(modified) && isStrongDate(modified, field('date'));
}

/**
 * A range counts bytes after their coding (RFC 9110, 14.1.2), so a part must not be compressed once it
 * is cut. Returns false if a compressor is likely. If one is merely possible, it adds `no-transform`.
 */
function keepsPartIntact(
  { headers }: RequestHead,
  sink: HeaderSink,
  isIntercepted: boolean,
): boolean {
  const namesCoding = (list?: string): boolean =>
    tokensOf(list).some((each) => !/^identity\b/.test(each));
  if (namesCoding(textOf(sink.getHeader('content-encoding')))) return true;
  const acceptsCoding = namesCoding(headers['accept-encoding']);
  if (acceptsCoding && isIntercepted) return false;
  const control = textOf(sink.getHeader('cache-control'));
  if ((acceptsCoding || isIntercepted) && !directivesOf(control).has('no-transform')) {
    sink.setHeader('cache-control', control ? `${control}, no-transform` : 'no-transform');
  }
  return true;
}

/** RFC 9110, 13.2.2: entity tags compare weakly, and a date counts only in their absence. */
function isUnchanged({ headers }: RequestHead, sink: HeaderSink): boolean {
  const known = headers['if-none-match'];
  if (known === undefined) {
    const modified = textOf(sink.getHeader('last-modified'));
    const unchangedMs = timeOf(headers['if-modified-since']) - timeOf(modified);
    // The client may hold an earlier version from the same second.
    if (unchangedMs === 0) return isStrongDate(modified, textOf(sink.getHeader('date')));
    return unchangedMs > 0;
  }
  if (known.trim() === '*') return true;
  const current = textOf(sink.getHeader('etag'))?.replace(/^W\//, '');
  return known.match(ENTITY_TAG)?.some((tag) => tag === current) ?? false;
}

function removeAll(sink: HeaderSink, names: readonly string[]): void {
  for (const name of names) sink.removeHeader(name);
}

function toSeconds(ms: number): number {
  return Math.floor(Math.round(ms) / 1000);
}
