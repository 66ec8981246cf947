/* global afterEach, describe, expect, jest, test */
const { readFile } = require('node:fs/promises');
const { once } = require('node:events');
const { createServer, get } = require('node:http');
const { connect } = require('node:net');
const { text } = require('node:stream/consumers');
const { setTimeout: sleep } = require('node:timers/promises');
const { Memshare } = require('memshare');
const { cacheMiddleware } = require('memshare/http');
const { KeyvMemshare } = require('memshare/keyv');
const { createMemcachedServer } = require('memshare/memcached');
const { createRedisTier } = require('memshare/redis');
const { createTestCache } = require('memshare/testing');
const { createClient } = require('redis');

const caches = [];

function open(options) {
  caches.push(new Memshare({ capacity: '256KiB', ...options }));
  return caches.at(-1);
}

function flood(cache) {
  for (let i = 0; i < 2000; i++) cache.set('a', `k${i}`, 'x'.repeat(200));
}

async function until(condition) {
  while (!condition()) await sleep(2);
}

/** The spy calls through, so Node still checks what it is given. */
function watchWarnings() {
  const { mock } = jest.spyOn(process, 'emitWarning');
  return () => mock.calls.filter((_, i) => mock.results[i].type === 'return').flat();
}

afterEach(() => {
  for (const cache of caches.splice(0)) cache.close();
  jest.restoreAllMocks();
  jest.useRealTimers();
});

describe.each(['inline', 'event-loop', 'worker'])('the %s cleaner', (cleaner) => {
  test('evicts and shrinks', async () => {
    const cache = open({ cleaner });
    for (let round = 0; round < 10; round++) await sleep(10, flood(cache));
    cache.resize('64KiB');
    await until(() => cache.stats().allocatedBytes <= 64 * 1024);
    expect(cache.stats()).toMatchObject({ rejections: 0, cleaner: { mode: cleaner } });
  });
});

test('values of the sandbox and of Node come back equal', async () => {
  const cache = open();
  const values = [
    'text',
    Buffer.from('bytes'),
    Uint8Array.of(1, 2),
    { list: [1, { nested: null }] },
    new Date(5),
    new Map([['k', new Set([1])]]),
  ];
  for (const value of values) {
    expect(cache.set('a', 'k', value)).toBe(true);
    expect(cache.get('a', 'k')).toEqual(value);
  }
  expect(await cache.fetch('a', 'file', () => readFile(__filename))).toEqual(
    await readFile(__filename),
  );
});

test.each([
  ['throws', () => JSON.parse('{'), /JSON/],
  ["rejects with one of Node's promises", () => readFile(`${__filename}.missing`), /ENOENT/],
])('a listener that %s is warned of, and hears the later events', async (_, fail, message) => {
  const warnings = watchWarnings();
  const onRemove = jest.fn(fail);
  const cache = open({ onRemove });
  for (const key of 'ab') expect(cache.set('a', key, 1) && cache.delete('a', key)).toBe(true);
  await until(() => warnings().length > 0);
  expect(onRemove).toHaveBeenCalledTimes(2);
  expect(warnings()).toMatchObject([
    { code: 'MEMSHARE_LISTENER_FAILED', message: expect.stringMatching(message) },
  ]);
  expect(warnings()[0].cause.message).toMatch(message);
});

test('a ranking and a policy that throw are warned of', () => {
  const warnings = watchWarnings();
  const fail = () => JSON.parse('{');
  const cache = open({ ranking: { rank: fail }, sharing: { start: () => ({ target: fail }) } });
  flood(cache);
  expect(cache.stats().rejections).toBe(0);
  expect(warnings().map(({ code }) => code)).toEqual([
    'MEMSHARE_POLICY_FAILED',
    'MEMSHARE_RANKING_FAILED',
  ]);
});

test('real timers report an expiry', async () => {
  const onRemove = jest.fn();
  const cache = open({ onRemove });
  cache.set('a', 'k', 1, { ttl: 5 });
  await until(() => cache.stats().expirations === 1);
  expect(onRemove).toHaveBeenCalledWith('a', 'k', 'expired');
});

test.each([
  ['modern', {}],
  ['legacy', { legacyFakeTimers: true }],
])('%s fake timers report an expiry after they were cleared', (_, config) => {
  jest.useFakeTimers(config);
  let nowMs = 0;
  const cache = open({ clock: () => nowMs });
  cache.set('a', 'before', 1, { ttl: 100 });
  jest.clearAllTimers();
  cache.set('a', 'after', 1, { ttl: 200 });
  nowMs = 200;
  jest.advanceTimersByTime(1000);
  expect(cache.stats().expirations).toBe(2);
  expect(jest.getTimerCount()).toBe(0);
});

test('the test cache and the Keyv store work', async () => {
  const cache = createTestCache();
  const store = new KeyvMemshare(cache);
  await store.set('k', 'v', 10);
  expect(await store.get('k')).toBe('v');
  cache.advance(10);
  expect(await store.get('k')).toBeUndefined();
});

test('the memcached server works', async () => {
  const server = createMemcachedServer(open(), { authenticate: (user) => user });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const socket = connect(server.address().port, '127.0.0.1');
  socket.end('set login 0 0 3\r\na b\r\nset k 0 0 1\r\nv\r\nflush_all 60\r\nget k\r\n');
  expect(await text(socket)).toBe('STORED\r\nSTORED\r\nOK\r\nVALUE k 0 1\r\nv\r\nEND\r\n');
  await once(server.close(), 'close');
});

test('the HTTP cache serves a stale page, and refreshes it', async () => {
  let [now, calls] = [0, 0];
  jest.spyOn(Date, 'now').mockImplementation(() => now);
  const middleware = cacheMiddleware(open({ clock: () => now }), { tenant: () => 'a' });
  const server = createServer((request, response) =>
    middleware(request, response, () => {
      response.setHeader('Cache-Control', 'max-age=10, stale-while-revalidate=60');
      response.end(`page ${++calls}`);
    }),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const target = { host: '127.0.0.1', port: server.address().port, agent: false };
  const read = async () => text((await once(get(target), 'response'))[0]);
  expect([await read(), await read()]).toEqual(['page 1', 'page 1']);
  now += 20_000;
  expect(await read()).toBe('page 1');
  await until(() => calls === 2);
  expect(await read()).toBe('page 2');
  await once(server.close(), 'close');
});

// This comes last, since the client needs a global that jsdom lacks and the others must do without.
test('the Redis tier works', async () => {
  globalThis.setImmediate ??= require('node:timers').setImmediate;
  const client = await createClient({ url: process.env.REDIS_URL }).connect();
  try {
    const tier = await createRedisTier(open(), client, { timeout: 30_000 });
    await tier.set('a', 'k', { name: 'Ada' });
    expect(await tier.get('a', 'k')).toEqual({ name: 'Ada' });
    await client.flushAll();
    while ((await tier.get('a', 'k')) !== undefined) await sleep(2);
    await tier.close();
  } finally {
    client.destroy();
  }
});
