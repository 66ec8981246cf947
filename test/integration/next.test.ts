/** Real runs of `next build` and `next start`. */
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { join, relative } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { eventually, pause, startOwnServer } from '../adapters/redis/servers.js';
import { buildApp, serve, startOrigin } from '../next/apps.js';
import { NEXT_FOLDER } from '../next/install.js';

const EXPIRE = { expire: 0 };

let origin;
beforeAll(async () => {
  origin = await startOrigin();
  return origin.close;
});

/** A visitor of one server. It keeps a log of the answers, for comparison with another server's. */
function visitorOf(server) {
  onTestFinished(server.stop);
  const log = [];
  async function read(path, init) {
    const response = await fetch(server.url + path, { redirect: 'manual', ...init });
    const body = await response.text();
    const header = (name) => response.headers.get(name);
    const data = [...new Set(body.match(/\b[a-z]+@\d+/g))].sort();
    const summary = [response.status, header('x-nextjs-cache'), ...data].filter(Boolean).join(' ');
    const headers = ['cache-control', 'content-type', 'location', 'x-next-cache-tags'].map(header);
    return { summary, headers, body };
  }
  const visitor = {
    ...server,
    log,
    read,
    /** Gives a summary such as `'200 HIT posts@1'`. */
    async get(path, init) {
      const { summary, headers } = await read(path, init);
      log.push([path, summary, ...headers]);
      return summary;
    },
    /** Waits for a render in the background. */
    comesTo: (path, summary) =>
      eventually(async () => expect((await read(path)).summary).toBe(summary)),
    async revalidate(request) {
      const { body } = await read('/revalidate', { method: 'POST', body: JSON.stringify(request) });
      expect(body).toBe('done');
      // Next.js's own handlers ignore a revalidation in the millisecond of a write.
      await pause(5);
    },
    /** Changes the origin's data, and revalidates its tag. */
    async change(name, profile) {
      await pause(5);
      origin.change(name);
      await visitor.revalidate({ tags: [name], profile });
    },
    /** Calls `updateTag`, by posting a form as a browser with no JavaScript does. */
    async update(tag) {
      origin.change(tag);
      const body = new FormData();
      body.set(/\$ACTION_ID_\w+/.exec((await read('/form')).body)[0], '');
      body.set('tag', tag);
      const headers = { origin: server.url };
      expect((await read('/form', { method: 'POST', body, headers })).summary).toMatch(/^200/);
    },
  };
  return visitor;
}

/** Builds an app for the tests of one `describe`. */
function useApp(name, env) {
  const context = {};
  beforeAll(async () => {
    origin.reset();
    context.app = await buildApp(['common', name], origin, await env?.());
    context.restoreBuild = context.app.keepBuild();
  });
  afterAll(() => context.app?.remove());
  const start = async (env) => visitorOf(await context.app.start(env));
  return {
    built: () => context.app,
    start,
    /** Runs a scenario with Next.js's handlers and then with ours, and expects the same answers. */
    async compare(scenario) {
      const logs = [];
      for (const HANDLERS of ['next', 'memshare']) {
        origin.reset();
        const visitor = await start({ HANDLERS });
        try {
          await scenario(visitor);
        } catch (cause) {
          throw new Error(`With the handlers of ${HANDLERS}:\n${visitor.output()}`, { cause });
        } finally {
          await visitor.stop();
          context.restoreBuild();
        }
        expect(visitor.output()).not.toMatch(/error|warn|fail/i);
        // How often these two load depends on timing.
        const loads = origin.requests.filter((name) => !['timed', 'edge'].includes(name));
        logs.push({ answers: visitor.log, loads });
      }
      expect(logs[1]).toEqual(logs[0]);
    },
    /** Two instances on a Redis bus. The second one's connection can be cut. */
    async startPair() {
      origin.reset();
      const redis = await startOwnServer();
      const line = await startLine(redis.port);
      const pair = await Promise.all([redis, line].map(({ url }) => start({ REDIS_URL: url })));
      await Promise.all(pair.map(({ read }) => read('/form')));
      /** Waits until the second has heard all that the first has sent. */
      let round = 0;
      const heard = async (probe) => {
        await pair[0].change(probe.name, EXPIRE);
        const data = `${probe.name}@${++round + 1}`;
        await eventually(async () => expect((await pair[1].read(probe.path)).body).toContain(data));
      };
      return { pair, redis, line, heard };
    },
  };
}

/** A line to a port on loopback. It counts connections, and refuses them while it is cut. */
async function startLine(port) {
  const sockets = new Set();
  const server = createServer((client) => {
    line.connections++;
    if (line.isCut) return void client.destroy();
    const upstream = connect(port, '127.0.0.1');
    for (const socket of [client, upstream]) sockets.add(socket.on('error', () => {}));
    client.pipe(upstream).pipe(client);
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  const line = {
    url: `redis://127.0.0.1:${server.address().port}`,
    connections: 0,
    isCut: port === undefined,
    cut() {
      line.isCut = true;
      for (const socket of sockets) socket.destroy();
    },
    mend: () => void (line.isCut = false),
  };
  return line;
}

describe('an app with both routers', () => {
  const { compare, start, startPair, built } = useApp('classic', () => ({ OUTPUT: 'standalone' }));

  it('builds with no warning about the handlers', () => {
    expect(built().output).not.toMatch(/memshare|handler/i);
  });

  it("answers as with Next.js's own handlers, in the App Router", () =>
    compare(async ({ get, read, comesTo, change, revalidate, update }) => {
      expect(await get('/build-only')).toBe('200 HIT built@1');
      expect(await get('/tagged/a')).toBe('200 HIT a@1');
      await get('/tagged/a?_rsc', { headers: { rsc: '1' }, redirect: 'follow' });
      expect([await get('/tagged/new'), await get('/tagged/new')]).toEqual([
        '200 MISS new@1',
        '200 HIT new@1',
      ]);

      for (const name of ['a', 'b', 'new']) {
        await change(name, 'max');
        expect(await get(`/tagged/${name}`)).toBe(`200 STALE ${name}@1`);
        await comesTo(`/tagged/${name}`, `200 HIT ${name}@2`);
        await change(name, EXPIRE);
        expect(await get(`/tagged/${name}`)).toBe(`200 MISS ${name}@3`);
      }
      await change('c', { expire: 1 });
      await pause(1100);
      expect(await get('/tagged/c')).toBe('200 MISS c@2');
      await update('d');
      expect(await get('/tagged/d')).toBe('200 MISS d@2');

      origin.change('e');
      await revalidate({ path: '/tagged/e' });
      expect([await get('/tagged/e'), await get('/tagged/f')]).toEqual([
        '200 MISS e@2',
        '200 HIT f@1',
      ]);
      await revalidate({ path: '/tagged/[name]', type: 'page' });
      expect(await get('/tagged/f')).toBe('200 MISS f@1');

      expect(await get('/feed')).toBe('201 HIT feed@1');
      await change('feed', 'max');
      expect(await get('/feed')).toBe('201 STALE feed@1');
      await comesTo('/feed', '201 HIT feed@2');

      expect([await get('/dynamic'), await get('/dynamic')]).toEqual(
        Array(2).fill('200 fetched@1 memo@1'),
      );
      await change('fetched', 'max');
      await change('memo', EXPIRE);
      expect(await get('/dynamic')).toBe('200 fetched@1 memo@2');
      await comesTo('/dynamic', '200 fetched@2 memo@2');

      expect(await get('/edge')).toBe('200 edge@1');
      await eventually(async () => {
        const loads = origin.requests.length;
        await read('/edge');
        expect(origin.requests).toHaveLength(loads);
      });
      await change('edge', EXPIRE);
      expect(await get('/edge')).toBe('200 edge@2');

      origin.change('timed');
      expect(await get('/timed')).toBe('200 STALE timed@1');
      await comesTo('/timed', '200 HIT timed@2');
    }));

  it("answers as with Next.js's own handlers, in the Pages Router", () =>
    compare(async ({ get, read, log }) => {
      const { body } = await read('/shop/hat');
      const data = (name) => `/_next/data/${/"buildId":"(.*?)"/.exec(body)[1]}/shop/${name}.json`;
      expect(await get('/shop/hat')).toBe('200 HIT hat@1');
      expect(await get('/shop/gone')).toBe('404 HIT');
      for (const name of ['hat', 'gone']) {
        origin.change(name);
        await read(`/api/refresh?path=/shop/${name}`);
        expect(await get(`/shop/${name}`)).toBe(`200 HIT ${name}@2`);
      }
      const hit = await read(data('hat'));
      log.push(hit);
      expect(hit.body).toContain('"price":"$19.99","link":"https://example.com/hat"');

      expect(await get('/shop/cap')).toBe('200 MISS fallback@1');
      expect(await get(data('cap'))).toBe('200 MISS cap@1');
      expect(await get('/shop/cap')).toBe('200 HIT cap@1');
      await get(data('away'));
      expect(await get('/shop/away')).toBe('307 HIT');
    }));

  it('keeps built pages right through evictions, and a revalidation during a render', async () => {
    origin.reset();
    const { get, read, change } = await start({ CAPACITY: '1MiB' });
    origin.change('hat');
    await read('/api/refresh?path=/shop/hat');
    await get('/tagged/a');
    await change('a', 'max');
    for (let id = 0; id < 40; id++) await get(`/crawl/${id}`);
    expect([await get('/crawl/39'), await get('/crawl/0')]).toEqual([
      '200 HIT crawl@39',
      '200 MISS crawl@0',
    ]);
    expect(await get('/build-only')).toBe('200 HIT built@1');
    expect(await get('/tagged/a')).toBe('200 STALE a@1');
    expect(await get('/shop/hat')).not.toContain('hat@1');

    const release = origin.hold('slow');
    const rendering = get('/tagged/slow');
    await vi.waitUntil(() => origin.requests.includes('slow'), 30_000);
    await change('slow', EXPIRE);
    release();
    expect(await rendering).toBe('200 MISS slow@1');
    expect(await get('/tagged/slow')).toBe('200 MISS slow@2');
  });

  it('runs from standalone output', async () => {
    origin.reset();
    const { folder } = built();
    const server = join(folder, '.next/standalone', relative(NEXT_FOLDER, folder), 'server.js');
    const probe = createServer().listen(0, '127.0.0.1');
    await once(probe, 'listening');
    const env = { ORIGIN: origin.url, HOSTNAME: '127.0.0.1', PORT: probe.address().port };
    await once(probe.close(), 'close');
    const { get, change } = visitorOf(await serve([server], folder, env));
    expect(await get('/build-only')).toBe('200 HIT built@1');
    await change('a', 'max');
    expect(await get('/tagged/a')).toBe('200 STALE a@1');
  });

  it('revalidates in every instance, and through a cut', async () => {
    const { pair, redis, line, heard } = await startPair();
    const [here, there] = pair;
    const probe = { name: 'h', path: '/tagged/h' };
    expect(await there.get('/build-only')).toBe('200 HIT built@1');
    expect(await there.get('/tagged/a')).toBe('200 HIT a@1');
    await here.change('a', 'max');
    await here.change('b', 'max');
    await here.change('c', EXPIRE);
    origin.change('hat');
    await here.read('/api/refresh?path=/shop/hat');
    await heard(probe);
    for (const name of ['a', 'b']) {
      expect(await there.get(`/tagged/${name}`)).toBe(`200 STALE ${name}@1`);
      await there.comesTo(`/tagged/${name}`, `200 HIT ${name}@2`);
    }
    expect(await there.get('/tagged/c')).toBe('200 MISS c@2');
    expect(await there.get('/shop/hat')).toMatch(/^200 \w+ hat@2$/);

    line.cut();
    await here.change('d', EXPIRE);
    await here.change('e', EXPIRE);
    await pause(1100);
    expect(await there.get('/tagged/d')).toBe('200 MISS d@2');
    line.mend();
    await there.comesTo('/build-only', '200 HIT built@1');
    expect(await there.get('/tagged/e')).toBe('200 MISS e@2');

    // The history is lost during a cut, so the second instance drops everything.
    line.cut();
    origin.change('f');
    await redis.send('FLUSHALL');
    await pause(1100);
    line.mend();
    await there.comesTo('/tagged/f', '200 HIT f@2');
    await there.comesTo('/build-only', '200 HIT built@1');

    const late = await start({ REDIS_URL: redis.url });
    expect(await late.get('/tagged/c')).toBe('200 HIT c@1');
  });
});

describe('an app with cacheComponents', () => {
  let deadLine;
  const { compare, startPair } = useApp('components', async () => {
    deadLine = await startLine();
    return { BUS_URL: deadLine.url };
  });

  it('builds without connecting to its bus', () => {
    expect(deadLine.connections).toBe(0);
  });

  it("answers as with Next.js's own handlers", () =>
    compare(async ({ get, comesTo, change, revalidate, update }) => {
      expect(await get('/cached/a')).toBe('200 HIT a@1');
      await change('a', 'max');
      expect(await get('/cached/a')).toBe('200 STALE a@1');
      await comesTo('/cached/a', '200 HIT a@2');
      await update('b');
      expect(await get('/cached/b')).toContain('b@2');
      expect(await get('/cached/new')).toContain('new@1');

      expect(await get('/partial')).toBe('200 hole@1 shell@1');
      origin.change('hole');
      expect(await get('/partial')).toBe('200 hole@1 shell@1');
      await get('/partial?_rsc', { headers: { rsc: '1' }, redirect: 'follow' });
      await change('shell', EXPIRE);
      expect(await get('/partial')).toBe('200 hole@1 shell@2');

      expect(await get('/live')).toBe('200 live@1');
      await change('live', 'max');
      expect(await get('/live')).toBe('200 live@1');
      await comesTo('/live', '200 live@2');
      origin.change('live');
      await revalidate({ path: '/live' });
      expect(await get('/live')).toBe('200 live@3');
    }));

  it("revalidates 'use cache' in every instance", async () => {
    const { pair, heard } = await startPair();
    const [here, there] = pair;
    expect(await there.get('/live')).toBe('200 live@1');
    expect(await there.get('/partial')).toBe('200 hole@1 shell@1');
    await here.change('live', 'max');
    await here.update('hole');
    await here.change('a', 'max');
    await heard({ name: 'd', path: '/cached/d' });
    expect(await there.get('/live')).toBe('200 live@1');
    await there.comesTo('/live', '200 live@2');
    expect(await there.get('/partial')).toBe('200 hole@2 shell@1');
    expect(await there.get('/cached/a')).toBe('200 STALE a@1');
    await there.comesTo('/cached/a', '200 HIT a@2');
    expect(there.output()).not.toMatch(/error|warn|fail/i);
  });
});
