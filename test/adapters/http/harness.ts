/**
 * Serves one handler through each binding, on loopback. A handler takes `{ method, url, headers, call }`
 * and returns `{ status, headers, body }`, where the body is text, bytes or an async iterable.
 */
import { EventEmitter, once } from 'node:events';
import http from 'node:http';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setImmediate } from 'node:timers/promises';
import { getRequestListener } from '@hono/node-server';
import connect from 'connect';
import express from 'express';
import fastify from 'fastify';
import { Hono } from 'hono';
import { cacheHandler, cacheMiddleware, cachePlugin } from 'memshare/http';
import { createTestCache } from 'memshare/testing';
import { onTestFinished, vi } from 'vitest';

export const FRESH = { 'cache-control': 'max-age=60' };

const isStream = (body) => body?.[Symbol.asyncIterator] !== undefined;

function nodeApp(app, cache, options, handle) {
  app.use(cacheMiddleware(cache, options));
  app.use((request, response, next) => {
    handle(request).then(({ status, headers, body }) => {
      response.writeHead(status, headers);
      if (!isStream(body)) return response.end(body);
      Readable.from(body)
        .on('error', () => response.destroy())
        .pipe(response);
    }, next);
  });
  // eslint-disable-next-line @typescript-eslint/no-unused-vars -- four parameters mark an error handler
  return app.use((error, request, response, next) => response.writeHead(500).end(error.code));
}

export const bindings = {
  express: (...args) => nodeApp(express(), ...args),
  connect: (...args) => nodeApp(connect(), ...args),

  async fastify(cache, options, handle) {
    const app = fastify();
    await app.register(cachePlugin(cache, options));
    app.all('*', async (request, reply) => {
      const { status, headers, body } = await handle(request);
      reply.code(status).headers(headers);
      return reply.send(isStream(body) ? Readable.from(body) : body);
    });
    await app.ready();
    return app.routing;
  },

  hono(cache, options, handle) {
    const app = new Hono().onError((_, c) => c.text('failed', 500));
    app.all('*', async (c) => {
      const { status, headers, body } = await handle(c.env.incoming);
      const sent = isStream(body) ? ReadableStream.from(bytesOf(body)) : body;
      return new Response(sent, { status, headers });
    });
    return getRequestListener(cacheHandler(cache, options, app.fetch));
  },
};

async function* bytesOf(chunks) {
  for await (const chunk of chunks) yield Buffer.from(chunk);
}

/** Fakes only the timers that the cache sets, until the test ends. */
export function fakeTimeouts(options = {}) {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'], ...options });
  onTestFinished(() => void vi.useRealTimers());
}

export function gate() {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  return { open, opened };
}

/** Counts events, and lets a test wait until the server has dealt with so many. */
function counter() {
  const events = new EventEmitter().setMaxListeners(0);
  return {
    count: 0,
    add() {
      this.count++;
      events.emit('add');
      return this.count;
    },
    async reach(count) {
      while (this.count < count) await once(events, 'add');
      await setImmediate();
    },
  };
}

/** Listens until the test ends, and returns a client. */
export async function listen(listener) {
  const server = http.createServer(listener).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  const closes = counter();
  server.on('request', (request, response) => response.on('close', () => closes.add()));

  /** Resolves as soon as the head has come. */
  async function open(path = '/', headers = {}, { method = 'GET', signal, body } = {}) {
    const { port } = server.address();
    const options = { host: '127.0.0.1', port, path, method, headers, signal, agent: false };
    const [response] = await once(http.request(options).end(body), 'response');
    return response;
  }

  async function send(...args) {
    const response = await open(...args);
    const bytes = await buffer(response);
    const { statusCode: status, headers } = response;
    return { status, headers, bytes, body: bytes.toString(), cache: headers['cache-status'] };
  }

  return { open, send, closes };
}

/** By default a response is fresh for a minute, and its body is the number of the handler's call. */
export async function serve(binding, handler = () => ({}), { cache, ...options } = {}) {
  cache ??= createTestCache();
  const calls = counter();
  const arrivals = counter();
  const tenant = ({ headers }) => {
    arrivals.add();
    const id = headers.get?.('x-tenant') ?? headers['x-tenant'] ?? 'acme';
    return id === 'none' ? undefined : id;
  };
  const handle = async ({ method, url, headers }) => {
    const call = calls.add();
    const response = await handler({ method, url, headers, call });
    return { status: 200, headers: FRESH, body: String(call), ...response };
  };
  const client = await listen(await bindings[binding](cache, { tenant, ...options }, handle));
  const bodyOf = async (...args) => (await client.send(...args)).body;
  return { ...client, bodyOf, cache, calls, arrivals };
}
