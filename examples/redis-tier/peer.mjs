// Another process with a tier of its own, which its parent drives: `await peer.call('get', key)`.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { Memshare } from 'memshare';
import { openTier } from './tier.mjs';

const self = fileURLToPath(import.meta.url);

/** Takes the options of `openTier`. Make one call at a time. */
export async function startPeer(options) {
  const child = fork(self, [JSON.stringify(options)], { serialization: 'advanced' });
  const exited = once(child, 'exit');
  const died = exited.then(([code]) => Promise.reject(new Error(`the peer exited with ${code}`)));
  const reply = async () => (await Promise.race([once(child, 'message'), died]))[0].result;
  await reply();
  return {
    call(method, ...args) {
      child.send({ method, args });
      return reply();
    },
    async stop() {
      if (child.connected) child.disconnect();
      await exited;
    },
  };
}

async function serve(options) {
  const cache = new Memshare({ capacity: '16MiB' });
  let errorCount = 0;
  const tier = await openTier(cache, { ...options, onError: () => errorCount++ });
  const methods = { ...tier, stats: () => ({ ...cache.stats(options.tenant), errorCount }) };
  process.on('message', async ({ method, args }) => {
    process.send({ result: await methods[method](...args) });
  });
  process.on('disconnect', tier.close);
  process.send({});
}

if (process.argv[1] === self) await serve(JSON.parse(process.argv[2]));
