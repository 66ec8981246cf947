/**
 * Watches the handler's response on its way through one of Node's responses.
 *
 * Middleware hooks into a response by wrapping its methods, so this sits where the cache was
 * mounted: it sees what later middleware has done, and nothing yet of what earlier middleware will do.
 * An earlier compressor thus compresses each hit afresh, and a later one's output is what is stored.
 *
 * When a stored response is to take the place of the handler's, this sends all of it as soon as the
 * handler's head comes, and swallows whatever the handler writes afterwards.
 */
import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { type Answer, prepare } from '../protocol/answer.js';
import { editsBetween, copyOf, restoreHeaders } from '../protocol/header-edits.js';
import type { Forward } from '../http-cache.js';
import {
  addCacheStatus,
  type BodyForm,
  type BodyObserver,
  fieldsOf,
  type HandlerHead,
  type RequestHead,
} from '../protocol/messages.js';
import { imposeConditions, isIntercepted } from './node-messages.js';

type Method = (this: ServerResponse, ...args: unknown[]) => unknown;
type Methods = Record<'writeHead' | 'write' | 'end' | 'addTrailers' | 'setTrailer', Method>;

export class ResponseInterceptor {
  /** The headers that were set before the request reached the cache. */
  readonly earlier: OutgoingHttpHeaders;

  private readonly inner: Pick<Methods, 'writeHead' | 'write' | 'end'>;
  private readonly hasEarlierInterceptor: boolean;
  private restoreConditions?: () => void;
  private own?: HandlerHead;
  /** Whether the binding reports the head and body itself, as Fastify's does from before the `onSend` hooks. */
  private isShownAbove = false;
  private isWhole = true;
  private isReplaced = false;
  private isMuted = false;
  private hasEnded = false;

  constructor(
    private readonly request: IncomingMessage,
    private readonly head: RequestHead,
    private readonly response: ServerResponse,
    private readonly forward: Forward,
    earlier: OutgoingHttpHeaders,
  ) {
    const methods = response as unknown as Methods;
    const { observer, recording } = forward;
    this.earlier = copyOf(earlier);
    this.hasEarlierInterceptor = isIntercepted(response);
    this.inner = { writeHead: methods.writeHead, write: methods.write, end: methods.end };
    methods.writeHead = (...args) => this.writeHead(args);
    if (observer === undefined) return;

    methods.write = (...args) => this.write(args);
    methods.end = (...args) => this.end(args);
    if (this.hasLeft()) observer.abort();
    else response.once('close', () => this.hasEnded || observer.abort());
    if (recording === undefined) return;

    // A response with trailers is not stored, and a handler can add them without a `Trailer` header.
    for (const name of ['addTrailers', 'setTrailer'] as const) {
      const method = methods[name] as Method | undefined;
      if (method) methods[name] = (...args) => (recording.refuse(), method.apply(response, args));
    }
    this.restoreConditions =
      recording.conditions && imposeConditions(request, recording.conditions);
  }

  /** Takes the handler's head from the binding. Returns what that must send in its place, if anything. */
  showHead(status: number, headers: OutgoingHttpHeaders, form: BodyForm): Answer | undefined {
    // A second head means that a hook failed on the first, and Fastify is now sending the error.
    if (this.isShownAbove) this.forward.observer?.fail();
    this.isShownAbove = true;
    return this.receive({ status, edits: editsBetween(this.earlier, headers), form });
  }

  /** The observer to which the binding reports the handler's body, if the body is being recorded. */
  showBody(): BodyObserver | undefined {
    const { recording } = this.forward;
    if (!recording?.wantsBody) return undefined;
    this.isWhole = false;
    return {
      get wantsBody() {
        return recording.wantsBody;
      },
      chunk: (data, encoding) => recording.chunk(data, encoding),
      end: () => {
        this.isWhole = true;
        recording.lastChunk();
      },
      abort: () => recording.abort(),
    };
  }

  private receive(own: HandlerHead): Answer | undefined {
    this.restoreConditions?.();
    this.own = own;
    const answer = this.forward.recording?.replace(own);
    this.isReplaced = answer !== undefined;
    return answer;
  }

  /** Stands in for `response.writeHead`, which Node calls itself if the handler does not. */
  private writeHead(args: unknown[]): unknown {
    const { response } = this;
    if (this.isMuted) return response;
    if (response.headersSent) return this.inner.writeHead.apply(response, args);
    const [status, message] = args;
    const hasMessage = typeof message === 'string';
    setHeaders(response, hasMessage ? args[2] : (args[2] ?? message));

    if (!this.isShownAbove) {
      const edits = editsBetween(this.earlier, response.getHeaders());
      const answer = this.receive({ status: Number(status), edits });
      if (answer !== undefined) return this.sendInstead(answer);
    }
    if (!this.isReplaced) addCacheStatus(response, this.forward.report);
    return this.sendHead(hasMessage ? [status, message] : [status]);
  }

  private sendHead(args: unknown[]): unknown {
    const { response } = this;
    const result = this.inner.writeHead.apply(response, args);
    // Earlier middleware has had its last word by now, such as a session's cookie.
    const sent = { status: response.statusCode, headers: fieldsOf(response.getHeaders()) };
    this.forward.observer?.head(this.own!, sent);
    return result;
  }

  private sendInstead(answer: Answer): ServerResponse {
    const { response } = this;
    restoreHeaders(response, response.getHeaders(), this.earlier);
    if (this.request.httpVersionMajor < 2) response.statusMessage = '';
    const { status, body } = prepare(answer, this.head, response, this.hasEarlierInterceptor);
    this.sendHead([status]);
    this.end(body === undefined ? [] : [Buffer.from(body)]);
    this.isMuted = true;
    return response;
  }

  private write(args: unknown[]): unknown {
    if (this.swallows(args)) return true;
    // Under HTTP/2, `end` hands its chunk to `write`.
    if (!this.hasEnded) this.show(args);
    return this.pass(this.inner.write, args);
  }

  private end(args: unknown[]): ServerResponse {
    const observer = this.forward.observer!;
    if (this.swallows(args)) return this.response;
    if (this.hasLeft() || !this.isWhole) observer.abort();
    this.show(args);
    this.hasEnded = true;
    this.pass(this.inner.end, args);
    void observer.end();
    return this.response;
  }

  /** Calls the wrapped method. If it throws, the recording holds a chunk that was never sent, and is dropped. */
  private pass(method: Method, args: unknown[]): unknown {
    try {
      return method.apply(this.response, args);
    } catch (error) {
      this.forward.observer?.abort();
      throw error;
    }
  }

  /**
   * Whether to discard a write, because a stored response has replaced the handler's. It writes the head
   * first if that could decide so: Node would write it inside the call, too late to hold back the chunk.
   */
  private swallows(args: unknown[]): boolean {
    const { response } = this;
    const isUndecided = this.own === undefined && !response.headersSent;
    if (isUndecided && this.forward.recording?.mayReplace(response.statusCode)) {
      response.writeHead(response.statusCode);
    }
    const callback = args.find((each) => typeof each === 'function');
    if (this.isMuted && callback !== undefined) process.nextTick(callback);
    return this.isMuted;
  }

  private show([data, encoding]: unknown[]): void {
    if (this.isShownAbove || (typeof data !== 'string' && !ArrayBuffer.isView(data))) return;
    const named = typeof encoding === 'string' ? (encoding as BufferEncoding) : undefined;
    this.forward.observer?.chunk(data as string | Uint8Array, named);
  }

  private hasLeft(): boolean {
    return this.response.destroyed || this.request.socket.destroyed;
  }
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
