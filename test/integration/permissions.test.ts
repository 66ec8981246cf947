/** The entry points that need a server or Next.js, under `--permission`. packed.test.ts has the others. */
import { realpathSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { startRedis } from '../../examples/redis-tier/redis-server.mjs';
import { installNext, NEXT_FOLDER } from '../next/install.js';
import { checkout, run } from '../package/consumer.js';
import { restrictions } from '../package/permissions.js';
import { startPostgres } from './bus/daemons.js';

const PROGRAM = join(checkout, 'test/integration/restricted.mjs');

async function expectToWork(name, settings, allowed, cwd = checkout) {
  const read = [checkout, realpathSync(join(checkout, 'node_modules'))];
  const flags = await restrictions(process.execPath, { read, ...allowed });
  const args = [...flags, PROGRAM, name, JSON.stringify(settings)];
  expect(await run(process.execPath, args, cwd, 120_000)).toEqual({ stdout: 'ok\n', stderr: '' });
}

test.each(['createRedisTier', 'redisBus'])('%s needs only the network', async (name) => {
  const redis = await startRedis();
  onTestFinished(() => redis.stop());
  await expectToWork(name, redis.url, { net: true });
});

test('postgresBus needs only the network', async () => {
  const postgres = await startPostgres();
  onTestFinished(() => postgres.stop());
  await expectToWork('postgresBus', postgres.config, { net: true });
});

test('clusterBus needs only what node:cluster does', async () => {
  await expectToWork('clusterBus', null, { child: true, net: true });
});

test("Next.js's handlers need only to be loaded", async () => {
  installNext();
  await expectToWork('next', null, {}, NEXT_FOLDER);
});
