import type { Memshare } from '../../index.js';
import { checkFunction } from '../../support/checks.js';
import type { Answer } from './answer.js';
import { type Forward, HttpCache, isForward } from './http-cache.js';
import { cacheStatus, fieldsOf, type Observer, type RequestHead } from './messages.js';
import type { HttpCacheOptions } from './options.js';

/** Marks the stand-in that a Hono handler returns once it has written to Node's response itself. */
const ALREADY_SENT = 'x-hono-already-sent';

/**
 * Wraps a function from `Request` to `Response`, such as Hono's `app.fetch`, in a cache. On a hit
 * nothing inside it runs.
 *
 * @typeParam R - The request.
 * @typeParam A - The handler's further arguments, which are passed on.
 */
export function cacheHandler<R extends Request, A extends unknown[]>(
  cache: Memshare,
  options: HttpCacheOptions<R>,
  handler: (request: R, ...rest: A) => Response | PromiseLike<Response>,
): (request: R, ...rest: A) => Promise<Response> {
  const core = new HttpCache(cache, options);
  checkFunction('handler', handler);

  return async (request, ...rest) => {
    // Hono's Node server makes the signal on first use, and it misses a client that left before.
    const { signal } = request;
    const decision = await core.decide(request, headOf(request));
    if (!isForward(decision)) return toResponse(decision);
    const { observer } = decision;
    if (observer !== undefined) watchClient(signal, observer);
    try {
      return relay(await handler(request, ...rest), decision);
    } catch (error) {
      observer?.fail();
      throw error;
    }
  };
}

function headOf({ method, url, headers }: Request): RequestHead {
  const { protocol, host, pathname, search } = new URL(url);
  const isSecure = protocol === 'https:';
  return { method, isSecure, host, target: pathname + search, headers: fieldsOf(headers) };
}

function toResponse({ status, changes, body }: Answer): Response {
  const headers = new Headers();
  for (const [name, value] of changes) if (value !== null) headers.set(name, value);
  return new Response(body, { status, headers });
}

function watchClient(signal: AbortSignal, observer: Observer): void {
  if (signal.aborted) observer.abort();
  else signal.addEventListener('abort', () => observer.abort());
}

/** A new response, since the headers of the handler's may be immutable. */
function relay(response: Response, { reason, observer }: Forward): Response {
  const { status } = response;
  const headers = new Headers(response.headers);
  // Neither an upgrade nor a network error can be copied.
  if (status < 200 || headers.has(ALREADY_SENT)) {
    observer?.abort();
    return response;
  }

  const fields = fieldsOf(headers);
  observer?.head({ status, headers: fields, changes: fields });
  headers.set('cache-status', cacheStatus(fields.get('cache-status'), `fwd=${reason}`));
  const source = response.body as ReadableStream<Uint8Array> | null;
  if (source === null) observer?.end();
  const body = source && observer ? observed(source, observer) : source;
  return new Response(body, { status, statusText: response.statusText, headers });
}

/**
 * Passes each chunk on as it comes. While the observer wants the body, which is bounded, it reads
 * ahead, so that a slow client keeps no other request waiting. After that the client sets the pace.
 */
function observed(
  body: ReadableStream<Uint8Array>,
  observer: Observer,
): ReadableStream<Uint8Array> {
  const reader = body.getReader();
  let isCancelled = false;
  return new ReadableStream({
    async pull(controller) {
      try {
        do {
          const { done, value } = await reader.read();
          if (isCancelled) return;
          if (done) {
            observer.end();
            return controller.close();
          }
          observer.chunk(value);
          controller.enqueue(value);
        } while (observer.wantsBody);
      } catch (error) {
        observer.abort();
        throw error;
      }
    },
    cancel(reason) {
      isCancelled = true;
      observer.abort();
      return reader.cancel(reason);
    },
  });
}
