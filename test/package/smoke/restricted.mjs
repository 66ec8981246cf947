// Runs one check, named by its argument, under Node's permission model.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { isMainThread, parentPort, Worker } from 'node:worker_threads';
import { Memshare } from 'memshare';
import { connect } from 'memshare/threads';

const CHECKS = {
  async thread() {
    const cache = new Memshare({ capacity: '1MiB', shareAs: 'restricted' });
    cache.set('acme', 'question', 'ping');
    const [heard] = await once(new Worker(new URL(import.meta.url)), 'message');
    assert.deepEqual([heard, cache.get('acme', 'answer')], ['ping', 'pong']);
  },

  async noWorker() {
    const warnings = [];
    process.removeAllListeners('warning').on('warning', ({ name }) => warnings.push(name));
    const cache = new Memshare({ capacity: '1MiB', cleaner: 'worker' });
    for (let i = 0; i < 10_000; i++) {
      assert(cache.set('acme', `key${i}`, 'v'.repeat(500)));
      if (i % 100 === 0) await nextTurn();
    }
    const { cleaner, evictions } = cache.stats();
    assert.deepEqual(
      [cleaner.mode, evictions > 0, warnings],
      ['event-loop', true, ['MemshareWarning']],
    );
  },

  async snapshot() {
    const cache = new Memshare({ capacity: '1MiB' });
    cache.set('acme', 'plan', 'gold');
    await assert.rejects(cache.save('elsewhere.snapshot'), { code: 'ERR_ACCESS_DENIED' });
    // The second save replaces the first.
    await cache.save('scratch/cache.snapshot');
    await cache.save('scratch/cache.snapshot');
    cache.clear();
    await cache.restore('scratch/cache.snapshot');
    assert.equal(cache.get('acme', 'plan'), 'gold');
    assert.deepEqual(readdirSync('scratch'), ['cache.snapshot']);
  },
};

if (isMainThread) {
  assert.equal(process.permission.has('child'), false);
  await CHECKS[process.argv[2]]();
  console.log('ok');
} else {
  const cache = await connect('restricted', { timeout: 60_000 });
  await cache.set('acme', 'answer', 'pong');
  parentPort.postMessage(cache.get('acme', 'question'));
}
