/**
 * Reads Node's own requests and responses, which lie under Express, Connect and Fastify alike.
 *
 * Middleware hooks into a response by wrapping its methods, so the tap sits where the cache was
 * mounted: it sees what later middleware has done, and nothing yet of what earlier middleware will do.
 * An earlier compressor thus compresses each hit afresh, and a later one's output is what is stored.
 */
import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import type { Forward } from './http-cache.js';
import { cacheStatus, type Fields, fieldsOf, type RequestHead } from './messages.js';

type Method = (...args: unknown[]) => unknown;
type Tapped = Record<'writeHead' | 'write' | 'end', Method>;

export function headOf(request: IncomingMessage & { originalUrl?: string }): RequestHead {
  const headers = fieldsOf(Object.entries(request.headers));
  return {
    method: request.method ?? 'GET',
    isSecure: 'encrypted' in request.socket,
    host: (headers.get(':authority') ?? headers.get('host') ?? '').toLowerCase(),
    // A router cuts the path at which it is mounted out of `url`.
    target: request.originalUrl ?? request.url ?? '/',
    headers,
  };
}

export function headersOf(response: { getHeaders(): OutgoingHttpHeaders }): Map<string, string> {
  return fieldsOf(Object.entries(response.getHeaders()));
}

/** Adds `Cache-Status` to the handler's response, and shows the response to the observer. */
export function tap(
  request: IncomingMessage,
  response: ServerResponse,
  earlier: Fields,
  forward: Forward,
): void {
  tapHead(response, earlier, forward);
  const { observer } = forward;
  if (observer === undefined) return;

  const methods = response as unknown as Tapped;
  const { write, end } = methods;
  const hasLeft = (): boolean => response.destroyed || request.socket.destroyed;
  const show = ([data, encoding]: unknown[]): void => {
    if (typeof data !== 'string' && !ArrayBuffer.isView(data)) return;
    const named = typeof encoding === 'string' ? (encoding as BufferEncoding) : undefined;
    observer.chunk(data as string | Uint8Array, named);
  };
  // Under HTTP/2, `end` hands its chunk to `write`.
  let isEnding = false;

  methods.write = (...args) => {
    const result = write.apply(response, args);
    if (!isEnding) show(args);
    return result;
  };
  methods.end = (...args) => {
    if (hasLeft()) observer.abort();
    isEnding = true;
    try {
      end.apply(response, args);
    } finally {
      isEnding = false;
    }
    show(args);
    observer.end();
    return response;
  };
  if (hasLeft()) observer.abort();
  else response.once('close', () => response.writableEnded || observer.abort());
}

/** Node calls `writeHead` itself if the handler does not. */
function tapHead(response: ServerResponse, earlier: Fields, { reason, observer }: Forward): void {
  const methods = response as unknown as Tapped;
  const { writeHead } = methods;
  methods.writeHead = (...args) => {
    if (response.headersSent) return writeHead.apply(response, args);
    const [status, message] = args;
    const hasMessage = typeof message === 'string';
    setHeaders(response, hasMessage ? args[2] : (args[2] ?? message));

    const own = headersOf(response);
    response.setHeader('cache-status', cacheStatus(own.get('cache-status'), `fwd=${reason}`));
    const result = writeHead.apply(response, hasMessage ? [status, message] : [status]);
    observer?.head({
      status: response.statusCode,
      // Earlier middleware has had its last word by now, such as a session's cookie.
      headers: headersOf(response),
      changes: changesBetween(earlier, own),
    });
    return result;
  };
}

/** Takes what `writeHead` takes: an object, or a list of names and values, flat or in pairs. */
function setHeaders(response: ServerResponse, headers: unknown): void {
  if (!Array.isArray(headers)) {
    for (const [name, value] of Object.entries((headers ?? {}) as OutgoingHttpHeaders)) {
      response.setHeader(name, value!);
    }
    return;
  }
  const list = (Array.isArray(headers[0]) ? headers.flat() : headers) as string[];
  for (let i = 0; i < list.length; i += 2) response.removeHeader(list[i]);
  for (let i = 0; i < list.length; i += 2) response.appendHeader(list[i], list[i + 1]);
}

function changesBetween(before: Fields, after: Fields): Map<string, string | null> {
  const changes = new Map<string, string | null>();
  for (const name of new Set([...before.keys(), ...after.keys()])) {
    if (before.get(name) !== after.get(name)) changes.set(name, after.get(name) ?? null);
  }
  return changes;
}
