// Uses one entry point for real, under Node's permission model. Takes a check's name, and its settings as JSON.
import assert from 'node:assert/strict';
import cluster from 'node:cluster';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Memshare } from 'memshare';
import { clusterBus, postgresBus, redisBus } from 'memshare/bus';

const newCache = (options) => new Memshare({ capacity: '1MiB', ...options });

async function until(isDone) {
  while (!(await isDone())) await sleep(10);
}

/** A cache that has heard from its bus, and holds one entry. */
async function joined(bus) {
  const cache = newCache({ bus });
  await until(() => cache.set('acme', 'key', 1) && cache.get('acme', 'key') === 1);
  return cache;
}

/** A read also misses while a cache is cut off, so this waits for the entry itself to go. */
const removalIn = (cache) => until(() => cache.stats().entries === 0);

async function checkBus(newBus) {
  const options = { maxLag: 60_000 };
  const [one, other] = await Promise.all([joined(newBus(options)), joined(newBus(options))]);
  one.delete('acme', 'key');
  await removalIn(other);
}

async function redisClient(url) {
  const { createClient } = await import('redis');
  return createClient({ url }).connect();
}

const CHECKS = {
  async createRedisTier(url) {
    const { createRedisTier } = await import('memshare/redis');
    const client = await redisClient(url);
    const [one, other] = await Promise.all([1, 2].map(() => createRedisTier(newCache(), client)));
    await one.set('acme', 'key', { id: 1 });
    assert.deepEqual(await other.get('acme', 'key'), { id: 1 });
    await one.delete('acme', 'key');
    await until(async () => (await other.get('acme', 'key')) === undefined);
  },

  async redisBus(url) {
    const client = await redisClient(url);
    await checkBus((options) => redisBus(client, options));
  },

  async postgresBus(config) {
    const { default: pg } = await import('pg');
    await checkBus((options) => postgresBus(new pg.Pool(config), options));
  },

  async clusterBus() {
    const cache = await joined(clusterBus({ maxLag: 60_000 }));
    if (cluster.isWorker) {
      cache.delete('acme', 'key');
      await once(process, 'disconnect');
      process.exit();
    }
    const worker = cluster.fork();
    await removalIn(cache);
    worker.process.kill('SIGKILL');
  },

  async next() {
    const { createCacheHandler, createUseCacheHandler } = await import('memshare/next');
    const cache = newCache();
    assert.equal(typeof createCacheHandler({ cache }).prototype.revalidateTag, 'function');
    const handler = createUseCacheHandler({ cache });
    const lifetimes = { timestamp: Date.now(), stale: 600, revalidate: 600, expire: 600 };
    const entry = { value: new Response('page').body, tags: [], ...lifetimes };
    await handler.set('key', Promise.resolve(entry));
    assert.equal(cache.stats().entries, 1);
    assert.equal(await new Response((await handler.get('key', [])).value).text(), 'page');
  },
};

const [name, settings] = process.argv.slice(2);
assert.equal(process.permission.has('fs.write'), false);
await CHECKS[name](JSON.parse(settings));
process.stdout.write('ok\n', () => process.exit());
