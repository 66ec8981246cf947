// What the installed package must do however it is loaded, and on any runtime.
import assert from 'node:assert/strict';
import { Buffer } from 'node:buffer';
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { isMainThread, Worker } from 'node:worker_threads';

const MAX_ROUNDS = 2000;
const WRITES_PER_ROUND = 100;
const ENOUGH_MOVED_BYTES = 10_000;

const valueOf = (key) => key.padEnd(500, key);

/** Prints `ok`, and leaves its caches open: the process has to end all the same. */
export async function check(entryPoints) {
  await checkValues(entryPoints);
  await checkKeyv(entryPoints);
  checkUnstorage(entryPoints);
  await checkHttp(entryPoints);
  await checkMemcached(entryPoints);
  checkMetrics(entryPoints);
  // The tier needs a server, so this shows only that it loads with no client installed.
  assert.equal(typeof entryPoints.redis.createRedisTier, 'function');
  checkNext(entryPoints);
  await checkBus(entryPoints);
  await checkThreads(entryPoints);
  await checkCleaning(entryPoints, 'event-loop');
  await checkCleaning(entryPoints, 'worker');
  console.log('ok');
}

async function checkValues({ core }) {
  const cache = new core.Memshare({ capacity: '1MiB' });
  const cycle = { set: new Set([-0, NaN]) };
  cycle.self = cycle;
  const structured = [
    cycle,
    new Map([[1n, new Date(0)]]),
    [/a+/g, Float64Array.of(0.5), Buffer.of(1)],
  ];
  const values = ['ascii', 'é😀\uD800', Buffer.from('bytes'), { a: [1, null] }, ...structured];
  for (const value of values) {
    assert(cache.set('acme', 'key', value));
    assert.deepEqual(cache.get('acme', 'key'), value);
  }
  assert.equal(await cache.fetch('acme', 'loaded', () => 1, { tags: ['tag'] }), 1);
  cache.invalidateTag('acme', 'tag');
  assert.deepEqual([...cache.keys('acme')], ['key']);
}

async function checkKeyv({ core, testing, keyv }) {
  const cache = testing.createTestCache();
  assert(cache instanceof core.Memshare, 'the entry points share one core');
  const store = new keyv.KeyvMemshare(cache);
  await store.set('key', 'value', 10);
  assert.equal(await store.get('key'), 'value');
  cache.advance(10);
  assert.equal(await store.get('key'), undefined);
}

function checkUnstorage({ core, unstorageDriver }) {
  const driver = unstorageDriver({ capacity: '1MiB' });
  assert(driver.getInstance() instanceof core.Memshare);
  driver.setItem('key', 'value');
  assert.deepEqual([driver.getItem('key'), driver.getItem('other')], ['value', null]);
}

async function checkHttp({ testing, http }) {
  let calls = 0;
  const headers = { 'Cache-Control': 'max-age=60' };
  const origin = () => new Response(`call ${++calls}`, { headers });
  const handle = http.cacheHandler(testing.createTestCache(), { tenant: () => 'acme' }, origin);
  const read = async () => (await handle(new Request('http://localhost/'))).text();
  assert.deepEqual([await read(), await read()], ['call 1', 'call 1']);
}

async function checkMemcached({ testing, memcached }) {
  const server = memcached.createMemcachedServer(testing.createTestCache(), { tenant: 'acme' });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const socket = connect(server.address().port, '127.0.0.1');
  socket.write('set key 0 0 5\r\nvalue\r\nget key\r\nquit\r\n');
  let replies = '';
  for await (const chunk of socket) replies += chunk;
  server.close();
  assert.equal(replies, 'STORED\r\nVALUE key 0 5\r\nvalue\r\nEND\r\n');
}

/** Next.js is not installed here, and the handlers must say so. */
function checkNext({ next }) {
  for (const create of [next.createCacheHandler, next.createUseCacheHandler]) {
    assert.throws(() => create({ capacity: '1MiB' }), { code: 'ERR_MEMSHARE_UNSUPPORTED_RUNTIME' });
  }
}

/** `clusterBus` also joins the caches of one process. The other buses need servers. */
async function checkBus({ core, bus }) {
  if (!isMainThread) return assert.throws(() => bus.clusterBus(), /main thread/);
  const buses = [bus.clusterBus({ channel: 'smoke' }), bus.clusterBus({ channel: 'smoke' })];
  const [one, other] = buses.map((each) => new core.Memshare({ capacity: '1MiB', bus: each }));
  await Promise.all(buses.map((each) => each.flush()));
  other.set('acme', 'key', 1);
  assert.equal(other.get('acme', 'key'), 1);
  one.delete('acme', 'key');
  await buses[0].flush();
  assert.equal(other.get('acme', 'key'), undefined);
}

/** The reader is on this thread, since a bundle has no file to start another from. It takes the same path. */
async function checkThreads({ core, threads }) {
  if ('bun' in process.versions || 'deno' in process.versions) {
    return assert.rejects(threads.connect('smoke'), { code: 'ERR_MEMSHARE_UNSUPPORTED_RUNTIME' });
  }
  const cache = new core.Memshare({ capacity: '1MiB', shareAs: 'smoke' });
  const reader = await threads.connect('smoke', { timeout: 30_000 });
  for (let id = 0; id < 5000; id++) cache.set('acme', `row${id}`, { id });
  assert.deepEqual(reader.get('acme', 'row4999'), { id: 4999 });
  assert(await reader.set('acme', 'key', [1n]));
  assert.deepEqual(await reader.fetch('acme', 'loaded', () => cache.get('acme', 'key')), [1n]);
}

/** Neither metrics library is installed here, so the meter is a stand-in. */
function checkMetrics({ testing, metrics }) {
  const values = {};
  const observe = ({ name }, value) => (values[name] = value);
  metrics.registerOpenTelemetry(testing.createTestCache({ capacity: 100_000 }), {
    createObservableCounter: (name) => ({ name }),
    createObservableGauge: (name) => ({ name }),
    addBatchObservableCallback: (callback) => callback({ observe }),
  });
  assert.equal(values['memshare.capacity'], 100_000);
}

/**
 * A cache in worker mode cleans on its own thread when it has to, so passes alone prove nothing. But
 * it posts one job at a time, and only a write takes one back: where two are posted with no write in
 * between, the worker has carried out the first.
 */
async function checkCleaning({ core }, mode) {
  const posts = countPosts();
  const cache = new core.Memshare({ capacity: '2MiB', cleaner: mode, ttl: 3_600_000 });
  globalThis[`open cache, ${mode}`] = cache;
  let writes = 0;
  let movedBytes = 0;
  for (let round = 0; round < MAX_ROUNDS && movedBytes < ENOUGH_MOVED_BYTES; round++) {
    for (let i = 0; i < WRITES_PER_ROUND; i++, writes++) {
      assert(cache.set('acme', `key${writes}`, valueOf(`key${writes}`)));
      // Reading one in four a little later gives each pass some entries to keep.
      if (writes % 4 === 0) cache.get('acme', `key${writes - 1000}`);
    }
    const before = { posts: posts.count, movedBytes: cache.stats().cleaner.bytesMoved };
    await sleep(10);
    if (mode === 'worker' && posts.count - before.posts < 2) continue;
    movedBytes += cache.stats().cleaner.bytesMoved - before.movedBytes;
  }

  const { cleaner, allocatedBytes, capacity, evictions } = cache.stats();
  assert.equal(cleaner.mode, mode);
  assert(movedBytes >= ENOUGH_MOVED_BYTES, `${mode} mode cleans in the background`);
  assert(evictions > 0 && allocatedBytes <= capacity);
  for (const [key, value] of cache.entries('acme')) assert.equal(value, valueOf(key));
  assert(cache.has('acme', `key${writes - 1}`));
}

function countPosts() {
  const posts = { count: 0 };
  const { postMessage } = Worker.prototype;
  Worker.prototype.postMessage = function (...args) {
    posts.count++;
    return postMessage.apply(this, args);
  };
  return posts;
}
