/**
 * The Fastify plugin. A hit takes the place of the handler alone. The cache stores the payload that the
 * first `onSend` hook is given, and on a hit gives it that payload again, in the same form. So every hook
 * treats a hit as it treated the miss. Only after the last hook is the response cut down to a 304 or a range.
 *
 * To put its `onSend` hook first, the plugin reads one of Fastify's private symbols. If that is gone, it
 * fails at start-up.
 */
import type {
  IncomingHttpHeaders,
  IncomingMessage,
  OutgoingHttpHeader,
  OutgoingHttpHeaders,
  ServerResponse,
} from 'node:http';
import type { Memshare } from '../../../index.js';
import { wrongType } from '../../../support/errors.js';
import { type Decision, HttpCache, isAnswer } from '../http-cache.js';
import type { HttpCacheOptions } from '../options.js';
import { type Answer, narrow, prepare, setHeaders } from '../protocol/answer.js';
import { restoreHeaders } from '../protocol/header-edits.js';
import type { BodyForm, HeaderSink, RequestHead } from '../protocol/messages.js';
import { refreshOf } from '../refresh/background-refresh.js';
import { type Listener, refreshInNode } from '../refresh/node-request.js';
import {
  bytesOf,
  discardPayload,
  drainPayload,
  formOf,
  payloadOf,
  watchPayload,
} from './fastify-payload.js';
import { headOf, isIntercepted, isWrapped, send } from './node-messages.js';
import { ResponseInterceptor } from './response-interceptor.js';
import { linesOf } from './web-messages.js';

/** What `tenant` knows of Fastify's request, unless its parameter is declared as a `FastifyRequest`. */
export interface PluginRequest {
  /** The request's headers. */
  readonly headers: IncomingHttpHeaders;
  /** The host, without the port. */
  readonly hostname: string;
  /** The path and query. */
  readonly url: string;
  /** Node's own request. */
  readonly raw: object;
}

type Done = (error?: unknown, payload?: unknown) => void;

// The parts of Fastify that are used, declared here so that the package's types do not depend on Fastify's.
interface Reply {
  readonly raw: ServerResponse;
  readonly sent: boolean;
  readonly statusCode: number;
  code(status: number): Reply;
  getHeader(name: string): OutgoingHttpHeader | undefined;
  getHeaders(): OutgoingHttpHeaders;
  header(name: string, value: string | string[]): Reply;
  removeHeader(name: string): Reply;
  hijack(): Reply;
  send(): Reply;
}

interface Instance {
  readonly routing: Listener;
  addHook(name: 'onRoute', hook: (this: Instance, route: Route) => void): void;
  after(callback: () => void): void;
}

interface Route {
  readonly constraints?: object;
  preHandler?: unknown;
  onSend?: unknown;
}

/**
 * A Fastify plugin that caches the responses of the routes added after it, so `await` its
 * registration. A hit takes the place of the handler alone: the hooks before and after it run.
 *
 * @typeParam R - The request that `tenant` takes, such as `FastifyRequest`.
 */
export function cachePlugin<R extends PluginRequest = PluginRequest>(
  cache: Memshare,
  options: HttpCacheOptions<R>,
): (instance: object) => Promise<void> {
  const core = new HttpCache(cache, options);
  const EXCHANGE = Symbol('memshare');
  type Marked = Reply & { [EXCHANGE]?: Exchange };

  function firstOnSend(_request: R, reply: Marked, payload: unknown, done: Done): void {
    const exchange = reply[EXCHANGE];
    done(null, exchange ? exchange.beforeHooks(payload) : payload);
  }

  function lastOnSend(_request: R, reply: Marked, payload: unknown, done: Done): void {
    const exchange = reply[EXCHANGE];
    done(null, exchange ? exchange.afterHooks(payload) : payload);
  }

  function memshare(instance: object): Promise<void> {
    (instance as Instance).addHook('onRoute', function (route) {
      // Routes of one URL may differ by a constraint, such as `Accept-Version`.
      const constraints = Object.entries(route.constraints ?? {}).join();
      let hasOtherHooks: boolean | undefined;

      const lastPreHandler = (request: R, reply: Marked, done: Done): void => {
        // Registered twice for one route, a request would wait for itself.
        if (reply[EXCHANGE] !== undefined) return done();
        hasOtherHooks ??= countOnSendHooks(this, route) > 2;
        const raw = request.raw as IncomingMessage;
        const head = headOf(raw, constraints);
        const exchange = (reply[EXCHANGE] = new Exchange(this, raw, head, reply, hasOtherHooks));
        const decision = core.decide(request, head, refreshOf(raw));
        if (decision instanceof Promise) {
          decision
            .then((settled) => exchange.carryOut(settled))
            .then((isAnswered) => isAnswered || done(), done);
        } else if (!exchange.carryOut(decision)) done();
      };
      placeHooks(this, route, { lastPreHandler, firstOnSend, lastOnSend });
    });
    return Promise.resolve();
  }

  // Fastify's mark for a plugin whose hooks belong to the scope that registers it.
  return Object.assign(memshare, { [Symbol.for('skip-override')]: true });
}

interface Hooks {
  readonly lastPreHandler: unknown;
  /** Runs for every route of the scope. */
  readonly firstOnSend: unknown;
  readonly lastOnSend: unknown;
}

/** Gives the cache's hooks their places among a route's others, whatever the order of registration. */
function placeHooks(scope: Instance, route: Route, hooks: Hooks): void {
  // In `after`, every other plugin has seen the route, and Fastify has yet to read its hooks.
  scope.after(() => {
    const onSend = onSendHooksOf(scope);
    if (!onSend.includes(hooks.firstOnSend)) onSend.unshift(hooks.firstOnSend);
    route.preHandler = [...listOf(route.preHandler), hooks.lastPreHandler];
    route.onSend = [...listOf(route.onSend), hooks.lastOnSend];
  });
}

/** How many `onSend` hooks a route has, once the app is ready. */
function countOnSendHooks(scope: Instance, route: Route): number {
  return onSendHooksOf(scope).length + listOf(route.onSend).length;
}

/** A scope's hooks run before a route's own, and Fastify has no public way to get ahead of them. */
function onSendHooksOf(scope: object): unknown[] {
  const key = Object.getOwnPropertySymbols(scope).find((s) => s.description === 'fastify.hooks');
  const hooks = (key && Reflect.get(scope, key)) as { onSend?: unknown } | undefined;
  if (Array.isArray(hooks?.onSend)) return hooks.onSend;
  throw wrongType('the app of cachePlugin', 'an instance of Fastify 4 or 5', scope);
}

/** A route's hooks are none, one, or a list that other routes may share. */
function listOf(hooks: unknown): unknown[] {
  return [hooks ?? []].flat();
}

/** One request's way through the cache's three hooks. */
class Exchange implements HeaderSink {
  private interceptor?: ResponseInterceptor;
  private hit?: Answer;
  private readonly hasEarlierInterceptor: boolean;
  /** The stored response that is on its way through other hooks, and the payload that they were given. */
  private passing?: { readonly response: Answer['response']; readonly payload: unknown };

  constructor(
    private readonly app: Instance,
    private readonly request: IncomingMessage,
    private readonly head: RequestHead,
    private readonly reply: Reply,
    private readonly hasOtherHooks: boolean,
  ) {
    this.hasEarlierInterceptor = isIntercepted(reply.raw);
  }

  /** Returns whether the request is answered. */
  carryOut(decision: Decision): boolean {
    const { app, request, head, reply } = this;
    if (!isAnswer(decision)) {
      this.interceptor = new ResponseInterceptor(
        request,
        head,
        reply.raw,
        decision,
        reply.getHeaders(),
      );
      return false;
    }
    if (decision.refresh) refreshInNode(decision.refresh, request, app.routing);
    if (reply.sent) return true;
    if (decision.response.form === undefined) {
      // The handler wrote to Node's response itself, past all hooks.
      for (const [name, value] of Object.entries(reply.getHeaders())) {
        if (value !== undefined) reply.raw.setHeader(name, value);
      }
      send(decision, head, reply.hijack().raw);
    } else {
      // Given a payload here, Fastify would serialize it again, or invent a type for it.
      this.hit = decision;
      reply.send();
    }
    return true;
  }

  /** The first `onSend` hook. Fastify runs it again, with the error's payload, if a later hook throws. */
  beforeHooks(payload: unknown): unknown {
    const { interceptor, hit, reply } = this;
    this.hit = this.passing = undefined;
    if (hit !== undefined) return this.begin(hit);
    if (interceptor === undefined) return payload;

    const form = formOf(payload);
    const answer = interceptor.showHead(...handlersHead(reply, payload, form), form);
    if (answer === undefined) {
      const observer = interceptor.showBody();
      return observer ? watchPayload(payload, observer) : payload;
    }
    discardPayload(payload);
    restoreHeaders(this, reply.getHeaders(), interceptor.earlier);
    return this.begin(answer) ?? null;
  }

  /** The last `onSend` hook. It cuts a stored response down to a 304 or a range. */
  afterHooks(payload: unknown): unknown {
    const { passing, reply } = this;
    if (passing === undefined) return payload;
    // A stream that no hook has touched need not be sent as one.
    const isUntouched = payload === passing.payload && formOf(payload) !== 'bytes';
    const whole = isUntouched && payload ? passing.response.body : payload;
    const body = this.head.headers.range === undefined ? undefined : bytesOf(whole);
    const part = narrow(
      this.head,
      { status: reply.statusCode, body },
      this,
      this.hasEarlierInterceptor,
    );
    if (part === undefined) return this.guarded(whole);
    reply.code(part.status);
    drainPayload(whole);
    return this.guarded(part.body ?? null);
  }

  getHeader(name: string): ReturnType<Reply['getHeader']> {
    return this.reply.getHeader(name);
  }

  setHeader(name: string, value: string | string[]): void {
    // `header` adds to the cookies that are there.
    if (name === 'set-cookie') this.reply.removeHeader(name);
    this.reply.header(name, value);
  }

  removeHeader(name: string): void {
    this.reply.removeHeader(name);
    // Fastify 4 leaves it on Node's response.
    this.reply.raw.removeHeader(name);
  }

  /** Sets the answer's status and headers, and returns its payload. */
  private begin(answer: Answer): unknown {
    const { reply } = this;
    const { response } = answer;
    if (!this.hasOtherHooks) {
      const { status, body } = prepare(answer, this.head, this, this.hasEarlierInterceptor);
      reply.code(status);
      return this.guarded(body);
    }
    setHeaders(answer, this);
    reply.code(response.status);
    this.passing = { response, payload: payloadOf(response) };
    return this.passing.payload;
  }

  /** A stored body is shared by all hits, so middleware that could change it gets a copy. */
  private guarded(payload: unknown): unknown {
    return Buffer.isBuffer(payload) && isWrapped(this.reply.raw) ? Buffer.from(payload) : payload;
  }
}

/** Fastify takes the status and headers out of a `Response` only after the hooks. */
function handlersHead(
  reply: Reply,
  payload: unknown,
  form: BodyForm,
): [status: number, headers: OutgoingHttpHeaders] {
  const headers = reply.getHeaders();
  if (form === 'response') {
    const response = payload as Response;
    return [response.status, { ...headers, ...linesOf(response.headers) }];
  }
  // Fastify gives any payload a type, which in a 304 would replace the stored one.
  if (reply.statusCode === 304 && form !== 'none') delete headers['content-type'];
  return [reply.statusCode, headers];
}
