import type {
  IncomingHttpHeaders,
  IncomingMessage,
  OutgoingHttpHeaders,
  ServerResponse,
} from 'node:http';
import type { Memshare } from '../../index.js';
import { type Answer, applyChanges } from './answer.js';
import { HttpCache, isForward } from './http-cache.js';
import { headersOf, headOf, tap } from './node.js';
import type { HttpCacheOptions } from './options.js';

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

interface Reply {
  readonly raw: ServerResponse;
  readonly sent: boolean;
  readonly statusCode: number;
  code(status: number): Reply;
  header(name: string, value: string): Reply;
  removeHeader(name: string): Reply;
  getHeaders(): OutgoingHttpHeaders;
  send(payload?: unknown): Reply;
}

interface Instance {
  addHook(name: 'onRoute', hook: (route: Record<'preHandler' | 'onSend', unknown>) => void): void;
}

type Done = (error?: unknown, payload?: unknown) => void;

const TEXT_TYPE = /^text\/|json|xml|javascript|charset=/i;

/**
 * A Fastify plugin that caches the responses of the routes added after it, so `await` its
 * registration. A hit takes the place of the handler alone: every hook up to `preHandler` runs first.
 *
 * @typeParam R - The request that `tenant` takes, such as `FastifyRequest`.
 */
export function cachePlugin<R extends PluginRequest = PluginRequest>(
  cache: Memshare,
  options: HttpCacheOptions<R>,
): (instance: object) => Promise<void> {
  const core = new HttpCache(cache, options);
  const answers = new WeakMap<R, Answer>();

  async function tryToAnswer(request: R, reply: Reply): Promise<boolean> {
    const raw = request.raw as IncomingMessage;
    const decision = await core.decide(request, headOf(raw));
    const earlier = headersOf(reply);
    if (isForward(decision)) {
      tap(raw, reply.raw, earlier, decision);
      return false;
    }
    if (reply.sent) return true;
    answers.set(request, decision);
    applyChanges(decision, earlier, {
      set: (name, value) => reply.header(name, value),
      remove: (name) => reply.removeHeader(name),
    });
    reply.code(decision.status).send(payloadOf(decision));
    return true;
  }

  function preHandler(request: R, reply: Reply, done: Done): void {
    tryToAnswer(request, reply).then((isAnswered) => isAnswered || done(), done);
  }

  /** `onSend` hooks may set a hit's headers. Its body has been through them already, so it is put back. */
  function onSend(request: R, reply: Reply, payload: unknown, done: Done): void {
    const answer = answers.get(request);
    if (answer?.status !== reply.statusCode) return done(null, payload);
    for (const name of ['content-length', 'content-encoding']) {
      const value = answer.changes.get(name);
      if (value) reply.header(name, value);
      else reply.removeHeader(name);
    }
    // Fastify gives a string a type, or adds a charset to its type.
    const type = answer.changes.get('content-type');
    if (type) reply.header('content-type', type);
    else if (type === null) reply.removeHeader('content-type');
    done(null, answer.body);
  }

  function memshare(instance: object): Promise<void> {
    (instance as Instance).addHook('onRoute', (route) => {
      route.preHandler = withLast(route.preHandler, preHandler);
      route.onSend = withLast(route.onSend, onSend);
    });
    return Promise.resolve();
  }

  // Fastify's mark for a plugin whose hooks belong to the scope that registers it.
  return Object.assign(memshare, { [Symbol.for('skip-override')]: true });
}

/** `onSend` hooks get text as a string on a miss, so they must on a hit. */
function payloadOf({ status, changes, body }: Answer): Buffer | string | undefined {
  const isText = status === 304 || TEXT_TYPE.test(changes.get('content-type') ?? '');
  return isText ? (body?.toString() ?? '') : (body ?? undefined);
}

/** A route's hooks are none, one, or a list that other routes may share. */
function withLast(hooks: unknown, last: unknown): unknown[] {
  return [...[hooks ?? []].flat().filter((hook) => hook !== last), last];
}
