// A primary and its workers, which run one scenario of cluster.test.ts against the built package.
import assert from 'node:assert/strict';
import cluster from 'node:cluster';
import { once } from 'node:events';
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { Memshare } from 'memshare';
import { clusterBus } from 'memshare/bus';

function open(options) {
  const bus = clusterBus({ maxLag: 60_000, onError: () => {}, ...options });
  return { bus, cache: new Memshare({ capacity: '4MiB', bus }) };
}

/** Resolves to a function that calls a method of the worker's cache or bus, by the app's own messages. */
async function fork(maxLag = 60_000) {
  const worker = cluster.fork({ MAX_LAG: maxLag });
  await once(worker, 'message');
  const call = async (method, ...args) => {
    worker.send({ method, args });
    return (await once(worker, 'message'))[0].result;
  };
  return Object.assign(call, { worker });
}

async function until(isSo) {
  while (!(await isSo())) await sleep(5);
}

const scenarios = {
  async 'a late primary, with no cache'() {
    const [a, b] = await Promise.all([fork(), fork()]);
    assert.equal((await a('stats')).isInTouch, false);
    clusterBus();
    await Promise.all([a('ready'), b('ready')]);
    for (const key of ['\0\ud800', 'kept']) await b('set', 'acme', key, 'old');
    await a('delete', 'acme', '\0\ud800');
    await until(async () => !(await b('has', 'acme', '\0\ud800')));
    assert.equal(await b('get', 'acme', 'kept'), 'old');
  },

  async "the app's own messages"() {
    const { cache } = open();
    const a = await fork();
    const heard = [];
    cluster.on('message', (_, message) => heard.push(message));
    await a('ready');
    cache.set('acme', 'k', 'old');
    const odd = [null, 'text', 7, [], { cmd: 'x', op: 'leave' }, { tenant: 'acme', key: 'k' }];
    for (const message of odd) {
      a.worker.send(message);
      await once(a.worker, 'message');
    }
    await a('delete', 'acme', 'other');
    await a('flush');
    assert.deepEqual(heard, [{}, ...odd, { result: false }, {}]);
    assert.equal(cache.get('acme', 'k'), 'old');
  },

  async 'a worker that dies, and one that stops reading'() {
    const { bus, cache } = open();
    const [dead, stopped] = await Promise.all([fork(), fork()]);
    await Promise.all([dead('ready'), stopped('ready')]);
    await stopped('set', 'acme', 'k', 'old');
    dead.worker.process.kill('SIGKILL');
    stopped.worker.process.kill('SIGSTOP');
    try {
      for (let i = 0; i < 700; i++) {
        cache.delete('other', 'k'.repeat(60_000));
        await bus.flush();
      }
      cache.delete('acme', 'k');
      await bus.flush();
    } finally {
      stopped.worker.process.kill('SIGCONT');
    }
    await until(async () => !(await stopped('has', 'acme', 'k')));
    const { received, drops } = await stopped('stats');
    assert.ok(received < 700 && drops > 0);
  },

  async 'a primary that is busy'() {
    clusterBus();
    const a = await fork(300);
    await a('ready');
    await a('set', 'acme', 'k', 'old');
    // The primary's event loop stays blocked until the worker has missed.
    const sign = join(tmpdir(), `memshare-bus-${process.pid}`);
    a.worker.send({ signOfMiss: sign });
    const cell = new Int32Array(new SharedArrayBuffer(4));
    while (!existsSync(sign)) Atomics.wait(cell, 0, 0, 10);
    rmSync(sign);
    await until(async () => (await a('get', 'acme', 'k')) === 'old');
  },

  async 'a thread'() {
    const source = `import('memshare/bus').then(({ clusterBus }) => clusterBus())`;
    const [error] = await once(new Worker(source, { eval: true }), 'error');
    assert.equal(error.code, 'ERR_MEMSHARE_UNSUPPORTED_RUNTIME');
  },
};

if (cluster.isPrimary) {
  await scenarios[process.argv[2]]();
  // The caches stay open: every process must end all the same.
  cluster.disconnect();
} else {
  const { bus, cache } = open({ maxLag: Number(process.env.MAX_LAG) });
  process.on('message', async (message) => {
    if (message?.signOfMiss) {
      await until(() => !cache.has('acme', 'k'));
      return writeFileSync(message.signOfMiss, '');
    }
    if (!message?.method) return process.send(message);
    const target = message.method in bus ? bus : cache;
    process.send({ result: await target[message.method](...message.args) });
  });
  process.send('started');
}
