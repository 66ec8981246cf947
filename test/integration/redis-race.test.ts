/** Several processes race on a few keys while Redis is disturbed, and must end up agreeing with it. */
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { RESP_TYPES } from 'redis';
import { expect, it, onTestFinished, vi } from 'vitest';
import { decode } from '../../src/adapters/redis/format.js';
import {
  connect,
  eventually,
  startCluster,
  startServer,
  onEachNodeRedis,
} from '../adapters/redis/servers.js';
import { openCache } from '../support/caches.js';

const tenants = ['acme', 'globex'];
const keys = ['a', 'b', 'c', 'd', 'e', 'f'];
const WRITES_BETWEEN_FAULTS = 100;

// Up to seven processes share the cores with whatever else is running.
vi.setConfig({ testTimeout: 180_000 });

async function startRacer(settings) {
  const program = new URL('../adapters/redis/racer.mjs', import.meta.url);
  const args = [JSON.stringify({ ...settings, tenants, keys })];
  const child = fork(program, args, { serialization: 'advanced', execArgv: [] });
  onTestFinished(() => void child.kill('SIGKILL'));
  const exited = once(child, 'exit');
  const reply = async () => (await Promise.race([once(child, 'message'), exited]))[0].result;
  await reply();
  return {
    ask: (name) => (child.send(name), reply()),
    stop: async () => (child.disconnect(), (await exited)[0]),
  };
}

async function moveSlot(cluster) {
  const slot = await cluster.slotOf('memshare:acme:a');
  const from = Math.floor((slot * 3) / 16_384);
  const handOver = await cluster.migrate(slot, cluster.nodes[from], cluster.nodes[(from + 1) % 3]);
  await handOver();
}

const onFirst =
  (...command) =>
  (redis) =>
    (redis.nodes?.[0] ?? redis).send(...command);
const faults = [onFirst('FLUSHALL'), onFirst('CLIENT', 'KILL', 'TYPE', 'normal')];

onEachNodeRedis((library) => {
  it.each([
    ['one server', startServer, faults],
    ['a cluster', startCluster, [...faults, moveSlot]],
  ])('three processes on %s', async (_, start, disturbances) => {
    const redis = await start();
    onTestFinished(() => redis.stop());
    const settings = { url: (redis.nodes?.[0] ?? redis).url, isCluster: 'nodes' in redis, library };
    const racers = await Promise.all([1, 2, 3].map((seed) => startRacer({ ...settings, seed })));
    const askAll = (name) => Promise.all(racers.map((racer) => racer.ask(name)));
    // The last stretch is run with local copies in use, and nothing afterwards drops them all.
    const raceOn = async () => {
      await eventually(async () => {
        for (const { tracking } of await askAll('readAll')) expect(tracking).toBe(true);
      });
      const before = await askAll('progress');
      await eventually(async () => {
        const writes = (await askAll('progress')).map((count, i) => count - before[i]);
        expect(Math.min(...writes)).toBeGreaterThan(WRITES_BETWEEN_FAULTS);
      });
    };

    for (const disturb of disturbances) {
      await raceOn();
      await disturb(redis);
    }
    await raceOn();
    await raceOn();
    for (const stats of await askAll('finish')) {
      expect(Math.min(stats.localHits, stats.invalidations)).toBeGreaterThan(0);
    }

    const client = (await connect(redis)).withTypeMapping({ [RESP_TYPES.BLOB_STRING]: Buffer });
    const cache = openCache({ capacity: '1MiB' });
    const names = tenants.flatMap((tenant) => keys.map((key) => `memshare:${tenant}:${key}`));
    const stored = await Promise.all(names.map((name) => client.get(name)));
    const agreed = {
      values: stored.map((b) => (b ? decode(cache, b) : undefined)),
      tracking: true,
    };
    await eventually(async () => expect(await askAll('readAll')).toEqual([agreed, agreed, agreed]));
    expect(await Promise.all(racers.map((racer) => racer.stop()))).toEqual([0, 0, 0]);
  });
});
