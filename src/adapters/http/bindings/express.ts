import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Memshare } from '../../../index.js';
import { type Decision, HttpCache, isAnswer } from '../http-cache.js';
import type { RequestHead } from '../protocol/messages.js';
import { headOf, send } from './node-messages.js';
import type { HttpCacheOptions } from '../options.js';
import { refreshOf } from '../refresh/background-refresh.js';
import { type Listener, refreshInNode } from '../refresh/node-request.js';
import { ResponseInterceptor } from './response-interceptor.js';

type App = Listener & { readonly parent?: App };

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
  const forwarded = new WeakSet<R>();

  /** Returns whether the request is answered. */
  function carryOut(
    decision: Decision,
    request: R,
    head: RequestHead,
    response: ServerResponse,
  ): boolean {
    if (!isAnswer(decision)) {
      forwarded.add(request);
      new ResponseInterceptor(request, head, response, decision, response.getHeaders());
      return false;
    }
    if (decision.refresh) refreshInNode(decision.refresh, request, outermostAppOf(request));
    makeDictionary(response);
    if (response.headersSent) return false;
    send(decision, head, response);
    return true;
  }

  return function memshare(request, response, next) {
    if (forwarded.has(request)) return next();
    try {
      const head = headOf(request);
      const decision = core.decide(request, head, refreshOf(request));
      if (decision instanceof Promise) {
        return void decision
          .then((settled) => carryOut(settled, request, head, response))
          .then((isAnswered) => isAnswered || next(), next);
      }
      if (carryOut(decision, request, head, response)) return;
    } catch (error) {
      return next(error);
    }
    next();
  };
}

/**
 * Express swaps each response's prototype, after which V8 gives it a hidden class of its own for every
 * property added, and each access in Node's code misses its inline cache. Deleting a property turns the
 * response into a hash table instead, which is much faster to send.
 */
function makeDictionary(response: ServerResponse & { locals?: unknown }): void {
  const { locals } = response;
  if (locals !== undefined && Reflect.deleteProperty(response, 'locals')) response.locals = locals;
}

/** `undefined` under Connect, whose requests do not know their app. */
function outermostAppOf({ app }: IncomingMessage & { app?: App }): App | undefined {
  while (app?.parent) app = app.parent;
  return app;
}
