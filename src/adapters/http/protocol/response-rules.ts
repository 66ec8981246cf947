/** Which responses a shared cache stores (RFC 9111, 3), and on what terms. */
import type { Settings } from '../options.js';
import { directivesOf, type Fields, MAX_SECONDS, secondsOf, timeOf, tokensOf } from './fields.js';
import { editedValue } from './header-edits.js';
import type { HandlerHead, SentHead, StoredResponse, Terms } from './messages.js';
import {
  type CacheRequest,
  credentialsOf,
  ENDLESS_TYPE,
  variesByCredentials,
} from './request-rules.js';
import { changesHeaders, conditionsFor } from './revalidation.js';

/** The statuses that are cacheable by default (RFC 9110, 15.1), except 206 and 501. */
const STORED_BY_DEFAULT = [200, 203, 204, 300, 301, 308, 404, 405, 410, 414];
const STORED_IF_STATED = [302, 303, 307];
const MAX_MS = MAX_SECONDS * 1000;
/** How long a stale response is kept in the hope of a 304, unless its room is needed sooner. */
const REVALIDATE_FOR_MS = 7 * 24 * 3_600_000;
const NEVER_STALE = ['no-cache', 'must-revalidate', 'proxy-revalidate'];
const LIFETIME_DIRECTIVES = ['max-age', 's-maxage', ...NEVER_STALE];

/** The terms on which a response is stored, or `undefined` if it must not be, whoever asked. */
export function termsOf(
  own: HandlerHead,
  { headers }: SentHead,
  settings: Settings,
): Terms | undefined {
  const vary = varyOf(own, headers);
  if (!isStorable(own.status, headers) || vary.includes('*') || isUnfitToShare(own, headers)) {
    return undefined;
  }
  const lifetimeMs = lifetimeOf(headers, settings);
  if (lifetimeMs === undefined) return undefined;

  const directives = directivesOf(headers['cache-control']);
  const mayBeStale = !NEVER_STALE.some((name) => directives.has(name)) && !hasPragma(headers);
  // RFC 9111, 5.2.2.10: with s-maxage, only the response itself can allow it to be served stale.
  const othersMayAllow = mayBeStale && !directives.has('s-maxage');
  const windowMs = (name: string, defaultMs: number): number => {
    if (mayBeStale && directives.has(name)) return (secondsOf(directives.get(name)) ?? 0) * 1000;
    return othersMayAllow ? Math.min(defaultMs, MAX_MS) : 0;
  };
  const whileRevalidateMs = windowMs('stale-while-revalidate', settings.whileRevalidateMs);
  const ifErrorMs = windowMs('stale-if-error', settings.ifErrorMs);
  const revalidateForMs = conditionsFor(own) === undefined ? 0 : REVALIDATE_FOR_MS;
  return {
    lifetimeMs,
    whileRevalidateMs,
    ifErrorMs,
    // The `ttl` option is the application's own limit, which no client may stretch.
    isStaleOnRequest: othersMayAllow && statesLifetime(headers),
    finalAgeMs: lifetimeMs + Math.max(whileRevalidateMs, ifErrorMs, revalidateForMs),
    vary,
    tags: tagsOf(own, headers),
  };
}

/** Whether others may have this request's response. With credentials, its headers must say so. */
export function mayShare(request: CacheRequest, sent: Fields): boolean {
  if (request.directives.has('no-store')) return false;
  if (credentialsOf(request).length === 0) return true;
  const directives = directivesOf(sent['cache-control']);
  if (directives.has('public')) return statesLifetime(sent);
  if (request.headers.authorization !== undefined && !directives.has('s-maxage')) return false;
  return statedLifetimeMs(sent) > 0;
}

/**
 * Whether others may have the headers of this request's 304. They may be personal, and the lifetime of
 * the stored response was given to another client's. So the 304 must pass `mayShare` without it.
 */
export function mayShareUpdate(
  request: CacheRequest,
  stored: StoredResponse,
  update: HandlerHead,
  sent: Fields,
): boolean {
  if (variesByCredentials(stored, request) || !changesHeaders(stored, update)) return true;
  const isInherited = (name: string): boolean =>
    editedValue(stored.edits, name) !== undefined && editedValue(update.edits, name) === undefined;
  const own = Object.entries(sent).filter(([name]) => !isInherited(name));
  return mayShare(request, Object.fromEntries(own));
}

/** The age that a response arrives with. A malformed `Age` counts as the greatest. */
export function initialAgeMs(age: string | undefined): number {
  return age === undefined ? 0 : (secondsOf(age.trim()) ?? MAX_SECONDS) * 1000;
}

export function statesLifetime(headers: Fields): boolean {
  const directives = directivesOf(headers['cache-control']);
  return (
    headers.expires !== undefined ||
    LIFETIME_DIRECTIVES.some((name) => directives.has(name)) ||
    directivesOf(headers.pragma).has('no-cache')
  );
}

function isStorable(status: number, headers: Fields): boolean {
  const directives = directivesOf(headers['cache-control']);
  if (directives.has('no-store') || directives.has('private')) return false;
  if (!STORED_IF_STATED.includes(status)) return STORED_BY_DEFAULT.includes(status);
  return (
    headers.expires !== undefined ||
    ['max-age', 's-maxage', 'public'].some((name) => directives.has(name))
  );
}

/** The `ttl` option is the only default: no lifetime is guessed from `Last-Modified`. */
function lifetimeOf(headers: Fields, settings: Settings): number | undefined {
  const lifetimeMs = statesLifetime(headers) ? statedLifetimeMs(headers) : settings.defaultTtlMs;
  return lifetimeMs === undefined ? undefined : Math.min(lifetimeMs, MAX_MS);
}

/** RFC 9111, 4.2.1. A lifetime that is missing, or cannot be read, has run out. */
function statedLifetimeMs(headers: Fields): number {
  const directives = directivesOf(headers['cache-control']);
  if (directives.has('no-cache') || (hasPragma(headers) && !directives.has('public'))) return 0;
  const seconds = directives.get('s-maxage') ?? directives.get('max-age');
  if (seconds !== undefined) return (secondsOf(seconds) ?? 0) * 1000;
  const dateMs = timeOf(headers.date);
  const leftMs = timeOf(headers.expires) - (Number.isNaN(dateMs) ? Date.now() : dateMs);
  return leftMs > 0 ? leftMs : 0;
}

/** `Pragma: no-cache` stands in for a lifetime that `Cache-Control` does not give. */
function hasPragma(headers: Fields): boolean {
  const directives = directivesOf(headers['cache-control']);
  const hasAge = directives.has('max-age') || directives.has('s-maxage');
  return !hasAge && directivesOf(headers.pragma).has('no-cache');
}

/** Cookies, trailers and endless bodies. HTTP would let a cookie be stored, but it may be a session. */
function isUnfitToShare(own: HandlerHead, sent: Fields): boolean {
  return (
    valuesOf('set-cookie', own, sent).length > 0 ||
    valuesOf('trailer', own, sent).length > 0 ||
    valuesOf('content-type', own, sent).some((type) => ENDLESS_TYPE.test(type))
  );
}

/** An encoded body depends on `Accept-Encoding`, whether or not its handler says so. */
function varyOf(own: HandlerHead, sent: Fields): string[] {
  const codings = tokensOf(editedValue(own.edits, 'content-encoding'));
  const implied = codings.some((coding) => coding !== 'identity') ? ['accept-encoding'] : [];
  return tokensOf([...valuesOf('vary', own, sent), ...implied].join()).sort();
}

function tagsOf(own: HandlerHead, sent: Fields): string[] {
  const tags = [
    ...valuesOf('cache-tag', own, sent).flatMap((value) => value.split(',')),
    ...valuesOf('surrogate-key', own, sent).flatMap((value) => value.split(/[\s,]/)),
  ];
  return [...new Set(tags.map((tag) => tag.trim()))].filter(Boolean);
}

/** Earlier middleware may add to a header as it goes out, or keep it from the client. */
function valuesOf(name: string, own: HandlerHead, sent: Fields): string[] {
  return [editedValue(own.edits, name), sent[name]].filter((value) => value !== undefined);
}
