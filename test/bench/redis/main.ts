// npm run bench:redis. It starts a redis-server of its own on loopback.
import { setImmediate as nextTurn } from 'node:timers/promises';
import KeyvRedis from '@keyv/redis';
import { Cacheable } from 'cacheable';
import { Memshare } from 'memshare';
import { createRedisTier } from 'memshare/redis';
import { createClient } from 'redis';
import { startRedis } from '../../../examples/redis-tier/redis-server.mjs';
import { printTable } from '../memcached/table.js';
import { compareTrackingModes } from './tracking.js';
import { medians } from '../speed/race.js';
import { series } from '../speed/series.js';

const KEYS = Array.from({ length: 1000 }, (_, i) => `user:${i}`);
const VALUES = {
  'A string of 100 bytes': 'x'.repeat(100),
  'An object of 5 fields': { id: 7, name: 'Ada', plan: 'pro', active: true, roles: ['a', 'b'] },
};
const FETCH_OPTIONS = { ttl: 60_000, timeout: 5000 };
const ROUNDS = 21;
const ROUND_MS = 50;
const BATCH = 100;
const nextKey = series((fraction) => Math.floor(fraction * KEYS.length));

type Read = (key: string) => Promise<unknown>;

/** Microseconds for each read, awaited one after another, with a turn of the event loop each batch. */
async function round(read: Read): Promise<number> {
  const startedAt = performance.now();
  let count = 0;
  while (performance.now() - startedAt < ROUND_MS) {
    for (const end = count + BATCH; count < end; count++) {
      if (!(await read(KEYS[nextKey(count)]))) throw new Error('a read missed');
    }
    await nextTurn();
  }
  return ((performance.now() - startedAt) * 1000) / count;
}

async function compare(contenders: Record<string, Read>): Promise<Record<string, number>> {
  const tasks = Object.values(contenders).map((read) => () => round(read));
  const times = await medians(tasks, ROUNDS);
  return Object.fromEntries(Object.keys(contenders).map((name, i) => [name, times[i]]));
}

const server = await startRedis();
const client = await createClient({ url: server.url }).connect();
const tier = await createRedisTier(new Memshare({ capacity: '64MiB' }), client);
// With copies that end at once, every read is a miss of the first tier.
const remote = await createRedisTier(new Memshare({ capacity: '1MiB' }), client, { localTtl: 0.5 });
const cacheable = new Cacheable({ secondary: new KeyvRedis(server.url) });

const rows = [];
for (const [name, value] of Object.entries(VALUES)) {
  for (const key of KEYS) {
    const text = typeof value === 'string' ? value : JSON.stringify(value);
    await Promise.all([client.set(key, text), cacheable.set(key, value, 60_000)]);
    await tier.set('acme', key, value);
    await tier.get('acme', key);
  }
  const us = await compare({
    local: (key) => tier.get('acme', key),
    fetch: (key) => tier.fetch('acme', key, () => undefined, FETCH_OPTIONS),
    cacheable: (key) => cacheable.get(key),
    plain: (key) => client.get(key),
    remote: (key) => remote.get('acme', key),
  });
  const beside = (time: number) => `${time.toFixed(2)} µs (${(time / us.local).toFixed(1)}×)`;
  rows.push({
    Value: name,
    'Local hit': `${us.local.toFixed(2)} µs`,
    'By `fetch`': beside(us.fetch),
    "`cacheable`'s memory hit": beside(us.cacheable),
    'Plain `GET`': beside(us.plain),
    'Tier, from Redis': beside(us.remote),
  });
}
printTable(rows);

await Promise.all([tier.close(), remote.close(), cacheable.disconnect(), client.close()]);
await server.stop();

printTable(await compareTrackingModes());
