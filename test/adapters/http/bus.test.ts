/** Two servers whose caches share a bus. */
import { randomUUID } from 'node:crypto';
import { clusterBus } from 'memshare/bus';
import { createTestCache } from 'memshare/testing';
import { describe, expect, it, onTestFinished } from 'vitest';
import { JOIN } from '../../../src/options/bus.js';
import { Contact } from '../../../src/support/contact.js';
import { control, FRESH, gate, serve } from './harness.js';

const SITE = { host: 'shop.test' };
const TAGGED = { ...FRESH, 'cache-tag': 'a', vary: 'x-a' };

describe.each(['express', 'fastify', 'hono'])('%s', (binding) => {
  async function twoServers(handler, busOptions = {}) {
    const channel = randomUUID();
    const start = async () => {
      const bus = clusterBus({ channel, ...busOptions });
      const cache = createTestCache({ bus });
      onTestFinished(() => cache.close());
      await bus.ready();
      const app = await serve(binding, handler, { cache, maxWait: 600_000 });
      const read = (headers = {}) => app.bodyOf('/', { ...SITE, ...headers });
      return { ...app, bus, read };
    };
    return [await start(), await start()];
  }

  const PURGES = Object.entries({
    'a tag': ({ cache }) => cache.invalidateTag('acme', 'a'),
    clear: ({ cache }) => cache.clear('acme'),
    'a POST': ({ send }) => send('/', SITE, { method: 'POST' }),
    'the Location of a POST': ({ send }) => send('/edit', SITE, { method: 'POST' }),
  });
  const page = ({ method }) => ({ headers: method === 'POST' ? { location: '/' } : TAGGED });

  it.each(PURGES)(
    'removes every variant elsewhere for %s, though it holds none',
    async (_, purge) => {
      const [here, there] = await twoServers(page);
      const readAll = async () => [
        await there.read({ 'x-a': '1' }),
        await there.read({ 'x-a': '2' }),
      ];
      expect([await readAll(), await readAll()].flat()).toEqual(['1', '2', '1', '2']);
      await purge(here);
      await here.bus.flush();
      expect(await readAll()).toEqual(['3', '4']);
    },
  );

  it.each(PURGES)('overtakes a handler elsewhere with %s', async (_, purge) => {
    const { open, opened } = gate();
    const [here, there] = await twoServers(async (asked) => {
      if (asked.method === 'GET') await opened;
      return page(asked);
    });
    const early = there.read();
    await there.calls.reach(1);
    await purge(here);
    await here.bus.flush();
    open();
    expect([await early, await there.read(), await there.read()]).toEqual(['1', '2', '2']);
  });

  it.each(PURGES)('overtakes a refresh elsewhere with %s', async (_, purge) => {
    const { open, opened } = gate();
    const [here, there] = await twoServers(async (asked) => {
      if (asked.isRefresh) await opened;
      return {
        headers: { ...page(asked).headers, ...control('max-age=1, stale-while-revalidate=9') },
      };
    });
    await there.read();
    there.cache.advance(1000);
    await there.read();
    await there.calls.reach(2);
    await purge(here);
    await here.bus.flush();
    open();
    await there.settle(2);
    expect(await there.read()).toBe('3');
  });

  /** A server whose bus is in touch only while the test says so. */
  async function serverWithContact(handler) {
    const contact = new Contact(3_600_000);
    const regain = () => contact.prove(performance.now());
    let member;
    const bus = {
      stats: () => ({ isServing: contact.mayServe }),
      ready() {},
      flush() {},
      [JOIN]: (joined) => ((member = joined), { contact, sendsSets: false, send() {}, leave() {} }),
    };
    const cache = createTestCache({ bus });
    regain();
    const app = await serve(binding, handler, { cache, staleIfError: 3_600_000 });
    return { ...app, regain, lose: () => contact.lose(), hear: (removal) => member.apply(removal) };
  }

  it('serves nothing while it is cut off, not even in place of an error', async () => {
    const app = await serverWithContact(({ call }) => ({
      status: call === 3 ? 503 : 200,
      headers: TAGGED,
    }));
    await app.send();
    app.lose();
    expect(await app.send()).toMatchObject({ body: '2', cache: 'Memshare; fwd=miss' });
    expect((await app.send()).status).toBe(503);
    expect((await app.send('/', control('only-if-cached'))).status).toBe(504);
    app.regain();
    expect(await app.bodyOf()).toBe('1');
  });

  it.each([
    ['b', '1'],
    ['a', '2'],
  ])(
    'waits out a short loss of contact, hears a purge of %s, and serves call %s',
    async (tag, next) => {
      const app = await serverWithContact(
        ({ call }) => (call === 1 && app.lose(), { headers: TAGGED }),
      );
      await app.send();
      app.hear({ kind: 'tag', tenant: 'acme', tag });
      app.regain();
      await app.settle(1);
      expect(await app.bodyOf()).toBe(next);
    },
  );

  it('sends nothing for what it stores, renews and drops by itself, even with sets', async () => {
    let headers = {};
    const [here] = await twoServers(() => ({ headers }), { sets: true });
    const WINDOW = control('max-age=1, stale-while-revalidate=9');
    headers = { ...WINDOW, 'cache-tag': 'a' };
    await here.read();
    here.cache.advance(1000);
    headers = { ...WINDOW, 'cache-tag': 'b', vary: 'x-a' };
    await here.read();
    await here.settle(2);
    for (let i = 0; i < 34; i++) await here.read({ 'x-a': i });
    expect(await here.read({ 'x-a': 33 })).toBe('36');
    here.cache.advance(1000);
    headers = control('private');
    await here.read({ 'x-a': 33, ...control('no-cache') });
    await here.bus.flush();
    expect(here.bus.stats()).toMatchObject({ sent: 0, waiting: 0 });
  });
});
