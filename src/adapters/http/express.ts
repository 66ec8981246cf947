import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Memshare } from '../../index.js';
import { applyChanges } from './answer.js';
import { HttpCache, isForward } from './http-cache.js';
import { headersOf, headOf, tap } from './node.js';
import type { HttpCacheOptions } from './options.js';

/**
 * Middleware for Express and Connect that caches the responses of whatever comes after it. What comes
 * before it runs for every request, so mount it after access checks, CORS and request ids.
 *
 * @typeParam R - The request that `tenant` takes, such as Express's `Request`.
 */
export function cacheMiddleware<R extends IncomingMessage = IncomingMessage>(
  cache: Memshare,
  options: HttpCacheOptions<R>,
): (request: R, response: ServerResponse, next: (error?: unknown) => void) => void {
  const core = new HttpCache(cache, options);
  // Mounted twice on one path, a request would wait for itself.
  const seen = new WeakSet<R>();

  async function tryToAnswer(request: R, response: ServerResponse): Promise<boolean> {
    const decision = await core.decide(request, headOf(request));
    const earlier = headersOf(response);
    if (isForward(decision)) {
      tap(request, response, earlier, decision);
      return false;
    }
    if (response.headersSent) return false;
    response.statusCode = decision.status;
    applyChanges(decision, earlier, {
      set: (name, value) => response.setHeader(name, value),
      remove: (name) => response.removeHeader(name),
    });
    response.end(decision.body ?? undefined);
    return true;
  }

  return function memshare(request, response, next) {
    if (seen.has(request)) return next();
    seen.add(request);
    tryToAnswer(request, response).then((isAnswered) => isAnswered || next(), next);
  };
}
