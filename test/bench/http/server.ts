/** The process that serves one contender. It reports its port and its work, and ends with its parent. */
import { once } from 'node:events';
import http from 'node:http';
import { getRequestListener } from '@hono/node-server';
import apicache from 'apicache';
import connect from 'connect';
import express from 'express';
import fastify from 'fastify';
import { Hono } from 'hono';
import { Memshare } from 'memshare';
import { cacheHandler, cacheMiddleware, cachePlugin } from 'memshare/http';

const [framework, contender, size] = process.argv.slice(2);
const HEADERS = { 'content-type': 'text/html; charset=utf-8', 'cache-control': 'max-age=3600' };
const page = Buffer.alloc(Number(size), 'page ');
const cache = new Memshare({ capacity: '64MiB' });
const options = { tenant: () => 'site' };
let calls = 0;

/** The handler does the least that it can: `send` would also hash the body for an ETag. */
function nodeApp(app) {
  if (contender === 'memshare') app.use(cacheMiddleware(cache, options));
  if (contender === 'apicache') app.use(apicache.middleware('1 hour'));
  const handler = (request, response) => {
    calls++;
    for (const name in HEADERS) response.setHeader(name, HEADERS[name]);
    response.end(page);
  };
  return app.get ? app.get('/page', handler) : app.use('/page', handler);
}

const listeners = {
  Express: () => nodeApp(express()),
  Connect: () => nodeApp(connect()),

  async Fastify() {
    const app = fastify();
    if (contender === 'memshare') await app.register(cachePlugin(cache, options));
    app.get('/page', (request, reply) => {
      calls++;
      reply.headers(HEADERS).send(page);
    });
    await app.ready();
    return app.routing;
  },

  Hono() {
    const { fetch } = new Hono().get('/page', () => {
      calls++;
      return new Response(page, { headers: { ...HEADERS } });
    });
    return getRequestListener(
      contender === 'memshare' ? cacheHandler(cache, options, fetch) : fetch,
    );
  },
};

const server = http.createServer(await listeners[framework]()).listen(0, '127.0.0.1');
await once(server, 'listening');
process.on('message', () => {
  const { user, system } = process.cpuUsage();
  process.send({ calls, cpuUs: user + system });
});
process.on('disconnect', () => process.exit());
process.send(server.address().port);
