// npm run bench:bus. It starts a redis-server and a Postgres of its own on loopback.
import cluster from 'node:cluster';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { clusterBus } from 'memshare/bus';
import { startRedis } from '../../../examples/redis-tier/redis-server.mjs';
import { startPostgres } from '../../integration/bus/daemons.js';
import { printTable } from '../memcached/table.js';
import { race } from '../speed/race.js';

const LISTENERS = 4;
const CONTENDERS = ['clusterBus', 'redisBus', 'postgresBus', 'bentocache'];
/** The first warms up, and the last is one burst. */
const LOADS = [
  { count: 2000, perSecond: 4000 },
  { count: 400, perSecond: 200 },
  { count: 40_000, perSecond: 20_000 },
  { count: 50_000, perSecond: 1e9 },
];

const [redis, postgres] = await Promise.all([startRedis(), startPostgres()]);
const servers = { redisPort: redis.port, postgres: postgres.config };
clusterBus();
cluster.setupPrimary({ exec: fileURLToPath(new URL('worker.ts', import.meta.url)) });
const workers = Array.from({ length: 1 + LISTENERS }, () => cluster.fork());
cluster.on('exit', (_, code) => code && process.exit(code));
const [sender, ...listeners] = workers;
await Promise.all(workers.map((worker) => once(worker, 'message')));

async function ask(worker, ...request) {
  worker.send(request);
  return (await once(worker, 'message'))[0].answer;
}
const askAll = (some, ...request) => Promise.all(some.map((each) => ask(each, ...request)));

/** The lag is from the call in the sender to the removal in a listener, on the machine's monotonic clock. */
async function measure({ count, perSecond }) {
  await askAll(listeners, 'fill', count);
  const sentAt = await ask(sender, 'send', count, perSecond);
  const heardAt = await askAll(listeners, 'collect');
  const lags = heardAt.flatMap((times) => times.map((time, i) => time - sentAt[i]));
  lags.sort((a, b) => a - b);
  const lastAt = heardAt.flat().reduce((a, b) => Math.max(a, b));
  const lagAt = (fraction) => `${lags[Math.floor(fraction * lags.length)].toFixed(2)} ms`;
  return {
    lags: `${lagAt(0.5)}, ${lagAt(0.99)}`,
    perSecond: (1000 * count) / (lastAt - sentAt[0]),
  };
}

const rows = [];
for (const name of CONTENDERS) {
  await askAll(workers, 'open', name, servers);
  const results = [];
  for (const load of LOADS) results.push(await measure(load));
  await askAll(workers, 'close');
  const [, light, heavy, burst] = results;
  rows.push({
    [`To ${LISTENERS} listeners`]: name,
    'Lag at 200 a second: median, p99': light.lags,
    'At 20,000 a second': heavy.lags,
    'Most removals a second': Number(burst.perSecond.toPrecision(2)).toLocaleString('en'),
  });
}
cluster.disconnect();
printTable(rows);

const hits = new URL('hits.ts', import.meta.url);
const [plain, withBus] = await race(hits, 'hits', [{}, { url: redis.url }]);
printTable(
  Object.keys(plain).map((phase) => ({
    'A hit': phase,
    'No bus': `${plain[phase].ns.toFixed(0)} ns`,
    'With a bus': `${withBus[phase].ns.toFixed(0)} ns`,
    'Share of the speed': (plain[phase].ns / withBus[phase].ns).toFixed(2),
  })),
);
await Promise.all([redis.stop(), postgres.stop()]);
