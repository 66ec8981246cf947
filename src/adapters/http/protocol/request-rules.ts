/** Which requests may use the cache, and which stored responses will do for them. */
import type { TLSSocket } from 'node:tls';
import type { Settings } from '../options.js';
import { type Directives, directivesOf, type Fields, secondsOf } from './fields.js';
import type { Found, RequestHead, Terms } from './messages.js';
import { conditionsFor } from './revalidation.js';

export interface CacheRequest extends RequestHead {
  /** The request's `Cache-Control` and `Pragma`. Empty with `ignoreRequestCacheControl`. */
  readonly directives: Directives;
}

/** One of Node's requests, which has a stream under HTTP/2. */
export interface StreamedRequest {
  readonly stream?: { readonly endAfterHeaders?: boolean };
}

export const ENDLESS_TYPE = /(?:^|,)\s*(?:text\/event-stream|multipart\/x-mixed-replace)/i;

const SAFE_METHODS = ['GET', 'HEAD', 'OPTIONS', 'TRACE'];
const CREDENTIALS = ['authorization', 'cookie'];
const NO_DIRECTIVES: Directives = new Map();

export function withDirectives(request: RequestHead, settings: Settings): CacheRequest {
  const { method, isSecure, host, target, route, headers, hasBody, socket } = request;
  const directives = settings.ignoreRequestCacheControl ? NO_DIRECTIVES : directivesIn(headers);
  // This runs for every hit, and a spread is slower.
  return { method, isSecure, host, target, route, headers, hasBody, socket, directives };
}

function directivesIn({ 'cache-control': control, pragma }: Fields): Directives {
  if (control === undefined && pragma === undefined) return NO_DIRECTIVES;
  const directives = directivesOf(control);
  return directivesOf(pragma).has('no-cache')
    ? new Map(directives).set('no-cache', true)
    : directives;
}

export function isUnsafe({ method }: RequestHead): boolean {
  return !SAFE_METHODS.includes(method);
}

/** The names of the request's headers that are known to say who the client is. */
export function credentialsOf({ headers }: RequestHead): string[] {
  return CREDENTIALS.filter((name) => headers[name] !== undefined);
}

/** Whether a response's `Vary` names each of the request's credentials, if it has any. */
export function variesByCredentials({ vary }: Terms, request: RequestHead): boolean {
  return credentialsOf(request).every((name) => vary.includes(name));
}

/**
 * Whether a background refresh may repeat the request. It may reuse credentials only if the response
 * varies by them, and it cannot present a client's certificate.
 */
export function mayRepeat(request: RequestHead, stale: Terms): boolean {
  const socket = request.socket as Partial<TLSSocket> | undefined;
  return variesByCredentials(stale, request) && socket?.getPeerCertificate?.()?.raw === undefined;
}

export function isConditional({ headers }: RequestHead): boolean {
  return headers['if-none-match'] !== undefined || headers['if-modified-since'] !== undefined;
}

export function announcesBody(headers: Fields): boolean {
  return headers['transfer-encoding'] !== undefined || Number(headers['content-length'] ?? 0) !== 0;
}

/** Whether an HTTP/2 request may have a body, which needs no header to announce it. */
export function isStreamOpen(request: StreamedRequest | undefined): boolean {
  return request?.stream?.endAfterHeaders === false;
}

/** Whether a GET or HEAD must neither read nor fill the cache. */
export function mustBypass(request: RequestHead, settings: Settings): boolean {
  const { headers } = request;
  return (
    request.hasBody ||
    (!settings.allowCredentials && credentialsOf(request).length > 0) ||
    headers['if-match'] !== undefined ||
    headers['if-unmodified-since'] !== undefined ||
    headers.upgrade !== undefined ||
    (headers.accept !== undefined && ENDLESS_TYPE.test(headers.accept))
  );
}

/** Whether the request would take a response that was stored a moment ago. */
export function canWait({ directives }: CacheRequest): boolean {
  return allows(directives, 1, Infinity);
}

/** Whether the handler's response will be of use to others, as far as the request can tell. */
export function canLead(request: CacheRequest, found: Found | undefined): boolean {
  const { method, headers, directives } = request;
  if (method !== 'GET' || headers.range !== undefined || directives.has('no-store')) return false;
  return !isConditional(request) || (found && conditionsFor(found.response)) !== undefined;
}

export function isStale({ response, ageMs }: Found): boolean {
  return ageMs >= response.lifetimeMs;
}

/** Whether the request may be answered with the response, without waiting for the handler. */
export function accepts({ directives }: CacheRequest, found: Found): boolean {
  const { response, ageMs } = found;
  if (!allows(directives, ageMs, response.lifetimeMs)) return false;
  if (!isStale(found)) return true;

  const maxStale = directives.get('max-stale');
  // RFC 9111, 5.2.1.1: `max-age` alone asks for a fresh response.
  if (maxStale === undefined) return wantsRefresh(found) && !directives.has('max-age');
  const isAllowed = response.isStaleOnRequest || wantsRefresh(found);
  return isAllowed && isWithin(found, maxStale === true ? Infinity : secondsOf(maxStale));
}

/** Whether the response is stale, and within its `stale-while-revalidate`. */
export function wantsRefresh({ response, ageMs }: Found): boolean {
  const staleMs = ageMs - response.lifetimeMs;
  return staleMs >= 0 && staleMs < response.whileRevalidateMs;
}

/**
 * Whether a refresh that repeats the request could renew the response. No part of a response to `no-store`
 * may be kept (RFC 9111, 5.2.1.5), so such a request is of use only if a bare 304 can answer it.
 */
export function isWorthRepeating({ directives }: CacheRequest, { response }: Found): boolean {
  return !directives.has('no-store') || conditionsFor(response) !== undefined;
}

/** Whether the response may stand in for the handler's error (RFC 5861, 4). */
export function acceptsOnError({ directives }: CacheRequest, found: Found): boolean {
  const { response, ageMs } = found;
  if (directives.has('no-cache')) return false;
  if (response.ifErrorMs > 0 && ageMs < response.lifetimeMs + response.ifErrorMs) return true;
  return response.isStaleOnRequest && isWithin(found, secondsOf(directives.get('stale-if-error')));
}

/** Whether `no-cache`, `max-age` and `min-fresh` allow a response. A duration that cannot be read is 0. */
function allows(directives: Directives, ageMs: number, lifetimeMs: number): boolean {
  if (directives.size === 0) return true;
  const msOf = (name: string): number => (secondsOf(directives.get(name)) ?? 0) * 1000;
  if (directives.has('no-cache')) return false;
  if (directives.has('max-age') && ageMs > msOf('max-age')) return false;
  return !directives.has('min-fresh') || lifetimeMs - ageMs >= msOf('min-fresh');
}

/** Whether the response is no more stale than the client has said that it may be. */
function isWithin({ response, ageMs }: Found, seconds: number | undefined): boolean {
  return seconds !== undefined && ageMs - response.lifetimeMs <= seconds * 1000;
}
