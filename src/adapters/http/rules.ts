/**
 * What may be stored, for how long, and for whom. http-cache-semantics decides, as a shared cache.
 * This file adds what a cache inside the application needs on top:
 *
 * - A response with `Set-Cookie` is never stored. The library would store one marked `public`.
 * - No lifetime is guessed from `Last-Modified` or `immutable`: the `ttl` option is the only default.
 * - An entry expires the moment it turns stale, so `max-stale` and `stale-*` find nothing to serve.
 * - Age comes from the cache's clock, where the library would read `Date.now`.
 */
import CachePolicy from 'http-cache-semantics';
import { type Fields, type RequestHead, type ResponseHead, tokensOf } from './messages.js';
import type { Settings } from './options.js';

export interface Freshness {
  readonly ageMs: number;
  readonly lifetimeMs: number;
}

/** RFC 9111, 1.2.2: the longest lifetime that HTTP can state. */
const MAX_LIFETIME_MS = 2 ** 31 * 1000;
const NO_GUESSING = { shared: true, cacheHeuristic: 0, immutableMinTimeToLive: 0 };

const SAFE_METHODS = ['GET', 'HEAD', 'OPTIONS', 'TRACE'];
const CREDENTIALS = ['authorization', 'cookie'];
/** A stored response to the bare URL is no answer to a request with one of these. */
const FOR_THE_HANDLER = [
  'range',
  'if-match',
  'if-unmodified-since',
  'upgrade',
  'transfer-encoding',
];
const ENDLESS_TYPE = /^\s*(text\/event-stream|multipart\/x-mixed-replace)/i;
const LIFETIME_DIRECTIVE = /max-age|s-maxage|no-cache|revalidate/i;
const REVALIDATE_DIRECTIVES = ['must-revalidate', 'proxy-revalidate'];

export function isUnsafe({ method }: RequestHead): boolean {
  return !SAFE_METHODS.includes(method);
}

/** Whether a GET or HEAD must neither read nor fill the cache. */
export function mustBypass({ headers }: RequestHead, settings: Settings): boolean {
  return (
    (!settings.allowCredentials && hasAny(headers, CREDENTIALS)) ||
    hasAny(headers, FOR_THE_HANDLER) ||
    Number(headers.get('content-length') ?? 0) !== 0 ||
    ENDLESS_TYPE.test(headers.get('accept') ?? '')
  );
}

/** Whether the handler's response will be of use to others, as far as the request can tell. */
export function canLead({ headers }: RequestHead): boolean {
  return (
    !hasAny(headers, ['if-none-match', 'if-modified-since']) &&
    !tokensOf(headers.get('cache-control')).includes('no-store')
  );
}

/** Whether the request's own directives allow a stored response of this freshness. */
export function accepts(request: RequestHead, freshness: Freshness): boolean {
  const asked = { headers: forPolicy(request.headers) };
  return new AgedPolicy(asked, freshness).satisfiesWithoutRevalidation(asked);
}

/** Whether the request would take a response that was stored a moment ago. */
export function canWait(request: RequestHead): boolean {
  return accepts(request, { ageMs: 1, lifetimeMs: MAX_LIFETIME_MS });
}

/** The freshness that a response starts with, or `undefined` if it must not be stored. */
export function freshnessOf(
  request: RequestHead,
  { status, headers }: ResponseHead,
  settings: Settings,
): Freshness | undefined {
  if (hasAny(headers, ['set-cookie', 'trailer'])) return undefined;
  if (tokensOf(headers.get('vary')).includes('*')) return undefined;
  if (ENDLESS_TYPE.test(headers.get('content-type') ?? '')) return undefined;

  const asked = { headers: forPolicy(request.headers) };
  const policy = new CachePolicy(asked, { status, headers: forPolicy(headers) }, NO_GUESSING);
  if (!policy.storable()) return undefined;

  // A page made for a client with credentials is shared only on its handler's word.
  const takesDefault = !statesLifetime(headers) && !hasAny(request.headers, CREDENTIALS);
  const statedMs = takesDefault ? (settings.defaultTtlMs ?? 0) : policy.maxAge() * 1000;
  const lifetimeMs = Math.min(statedMs, MAX_LIFETIME_MS);
  const ageMs = Math.max(0, Math.floor(policy.age())) * 1000;
  return ageMs < lifetimeMs ? { ageMs, lifetimeMs } : undefined;
}

/** The handler's changes, less those that concern only the connection they were sent on. */
export function endToEndChanges({ changes }: ResponseHead): Map<string, string | null> {
  const headers = Object.fromEntries([...changes].map(([name, value]) => [name, value ?? '']));
  headers.connection &&= headers.connection.toLowerCase();
  const kept = new CachePolicy({ headers: {} }, { headers }).responseHeaders();
  return new Map([...changes].filter(([name]) => Object.hasOwn(kept, name)));
}

export function statesLifetime(headers: Fields): boolean {
  return (
    headers.has('expires') ||
    LIFETIME_DIRECTIVE.test(headers.get('cache-control') ?? '') ||
    LIFETIME_DIRECTIVE.test(headers.get('pragma') ?? '')
  );
}

function hasAny(headers: Fields, names: readonly string[]): boolean {
  return names.some((name) => headers.has(name));
}

/**
 * The library knows directives only in lower case, so it would store `Private`. It also takes
 * `must-revalidate` to bar fresh responses, though that bars only stale ones, and we serve none.
 */
function forPolicy(headers: Fields): CachePolicy.Headers {
  const directives = tokensOf(headers.get('cache-control'));
  return {
    'cache-control':
      directives.filter((each) => !REVALIDATE_DIRECTIVES.includes(each)).join() || undefined,
    pragma: headers.get('pragma')?.toLowerCase(),
    authorization: headers.get('authorization'),
    age: headers.get('age'),
    date: headers.get('date'),
    expires: headers.get('expires'),
  };
}

/** The policy of a stored response. Its key has already matched the URL and `Vary`. */
class AgedPolicy extends CachePolicy {
  constructor(
    request: CachePolicy.HttpRequest,
    private readonly freshness: Freshness,
  ) {
    super(request, { headers: {} });
  }

  override age(): number {
    return this.freshness.ageMs / 1000;
  }

  override maxAge(): number {
    return this.freshness.lifetimeMs / 1000;
  }
}
