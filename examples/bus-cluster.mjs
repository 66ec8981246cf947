// Cluster workers each keep their own cache, and a removal in one reaches them all. It needs no server.
import assert from 'node:assert/strict';
import cluster from 'node:cluster';
import { once } from 'node:events';
import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Memshare } from 'memshare';
import { clusterBus } from 'memshare/bus';

// In the primary this relays, and in a worker it joins.
const bus = clusterBus();

if (cluster.isPrimary) {
  // A file stands for the database.
  const folder = await mkdtemp(join(tmpdir(), 'memshare-example-'));
  const database = join(folder, 'plan');
  await writeFile(database, 'free');

  const workers = Array.from({ length: 3 }, () => cluster.fork({ DATABASE: database }));
  await Promise.all(workers.map((worker) => once(worker, 'message')));
  const ask = async (worker, request) => {
    worker.send(request);
    return (await once(worker, 'message'))[0];
  };
  const readAll = () => Promise.all(workers.map((worker) => ask(worker, {})));

  console.log('Each worker caches the plan:', await readAll());
  await ask(workers[0], { newPlan: 'pro' });
  const plans = await readAll();
  console.log('After one worker changes it:', plans);
  assert.deepEqual(plans, ['pro', 'pro', 'pro']);

  cluster.disconnect();
  await rm(folder, { recursive: true });
} else {
  const cache = new Memshare({ capacity: '16MiB', bus });
  await bus.ready();
  const loadPlan = () => readFile(process.env.DATABASE, 'utf8');

  process.on('message', async ({ newPlan }) => {
    if (newPlan) {
      await writeFile(process.env.DATABASE, newPlan);
      cache.invalidateTag('acme', 'billing');
      await bus.flush();
    }
    process.send(await cache.fetch('acme', 'plan', loadPlan, { tags: ['billing'] }));
  });
  process.on('disconnect', () => cache.close());
  process.send('ready');
}
