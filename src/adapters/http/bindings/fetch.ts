import type { Memshare } from '../../../index.js';
import { checkFunction } from '../../../support/checks.js';
import { type Answer, prepare } from '../protocol/answer.js';
import { editsBetween } from '../protocol/header-edits.js';
import { type Forward, type Hit, HttpCache, isAnswer } from '../http-cache.js';
import {
  cacheStatus,
  fieldsOf,
  HeaderBatch,
  type Observer,
  type RequestHead,
} from '../protocol/messages.js';
import type { HttpCacheOptions } from '../options.js';
import { refreshOf } from '../refresh/background-refresh.js';
import { copyRequest, refreshByFetch } from '../refresh/fetch-request.js';
import { announcesBody, isStreamOpen } from '../protocol/request-rules.js';
import { CONDITION_NAMES, type Conditions } from '../protocol/revalidation.js';
import type { NodeRequest } from './node-messages.js';
import { discard, headersInitOf, linesOf, observed } from './web-messages.js';

/** Marks the stand-in that a Hono handler returns once it has written to Node's response itself. */
const ALREADY_SENT = 'x-hono-already-sent';
/** Splits a request's URL, which is known to be valid, faster than `new URL` would. */
const URL_PARTS = /^([^:]*):?(?:\/\/)?([^/?#]*)([^#]*)/;
/** A handler that throws is taken to have answered with this. */
const THROWN = { status: 500, edits: [] };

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

  async function serve(request: R, ...rest: A): Promise<Response> {
    const head = headOf(request, rest[0]);
    const decision = core.decide(request, head, refreshOf(request));
    if (!(decision instanceof Promise) && isAnswer(decision)) {
      return send(decision, request, head, rest);
    }
    // Hono's Node server creates the signal on first use, which is too slow for a hit. Read it before
    // waiting, though, since it never fires for a client that left before it was created.
    const { signal } = request;
    const settled = await decision;
    if (isAnswer(settled)) return send(settled, request, head, rest);

    const { observer, recording } = settled;
    if (observer !== undefined) watchClient(signal, observer);
    try {
      const asked = recording?.conditions ? withConditions(request, recording.conditions) : request;
      return await relay(await handler(asked, ...rest), head, settled);
    } catch (error) {
      observer?.fail(error);
      const answer = recording?.replace(THROWN);
      if (answer === undefined) throw error;
      return toResponse(answer, head);
    }
  }

  function send(hit: Hit, request: R, head: RequestHead, rest: A): Response {
    if (hit.refresh) refreshByFetch(hit.refresh, request, rest, serve);
    return toResponse(hit, head);
  }

  return serve;
}

/** A GET's `Request` has no body, but Hono's Node server also gives the handler Node's own request. */
function headOf(request: Request, env: unknown): RequestHead {
  const incoming = (env as { incoming?: NodeRequest } | null | undefined)?.incoming;
  const [, scheme, host, target] = URL_PARTS.exec(request.url)!;
  const headers: Record<string, string> = {};
  for (const [name, value] of request.headers) headers[name] = value;
  return {
    method: request.method,
    isSecure: scheme === 'https',
    host,
    target,
    headers,
    socket: incoming?.socket,
    hasBody: announcesBody(headers) || isStreamOpen(incoming),
  };
}

function withConditions<R extends Request>(request: R, conditions: Conditions): R {
  const others = [...request.headers].filter(([name]) => !CONDITION_NAMES.includes(name));
  return copyRequest(request, { headers: [...others, ...Object.entries(conditions)] });
}

function watchClient(signal: AbortSignal, observer: Observer): void {
  if (signal.aborted) observer.abort();
  else signal.addEventListener('abort', () => observer.abort());
}

function toResponse(answer: Answer, request: RequestHead): Response {
  const batch = new HeaderBatch();
  const { status, body } = prepare(answer, request, batch, false);
  return new Response(body, { status, headers: headersInitOf(batch.headers) });
}

/** Shows the handler's response to the observer, and returns a copy, since its headers may be immutable. */
async function relay(
  response: Response,
  request: RequestHead,
  { report, observer, recording }: Forward,
): Promise<Response> {
  const { status, statusText } = response;
  const headers = new Headers(response.headers);
  // Neither an upgrade nor a network error can be copied.
  if (status < 200 || headers.has(ALREADY_SENT)) {
    const standIn = response.type === 'error' ? recording?.replace(THROWN) : undefined;
    observer?.abort();
    return standIn === undefined ? response : toResponse(standIn, request);
  }

  const source = response.body as ReadableStream<Uint8Array> | null;
  const own = { status, edits: editsBetween({}, linesOf(headers)) };
  const answer = recording?.replace(own);
  if (answer !== undefined) {
    discard(source);
    const sent = toResponse(answer, request);
    observer?.head(own, { status: sent.status, headers: fieldsOf(linesOf(sent.headers)) });
    await observer?.end();
    return sent;
  }

  observer?.head(own, { status, headers: fieldsOf(linesOf(headers)) });
  headers.append('cache-status', cacheStatus(report));
  if (source === null) await observer?.end();
  const body = source && observer ? observed(source, observer) : source;
  return new Response(body, { status, statusText, headers });
}
