// One process of the race. It reads and writes a few shared keys at random, and reports what it reads.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Memshare } from 'memshare';
import { createRedisTier } from 'memshare/redis';

const { library = 'redis', url, isCluster, seed, tenants, keys } = JSON.parse(process.argv[2]);
const { createClient, createCluster } = await import(library);
const client = isCluster ? createCluster({ rootNodes: [{ url }] }) : createClient({ url });
await client.on('error', () => {}).connect();
// No copy ever expires, so only invalidation can bring the processes to agree.
const options = { localTtl: Infinity, timeout: 20_000, onError() {} };
const tier = await createRedisTier(new Memshare({ capacity: '1MiB' }), client, options);

let state = seed;
const random = () => (state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32;
const pick = (items) => items[Math.floor(random() * items.length)];
let count = 0;
const fresh = () => `${seed}/${count++}`;
let isRacing = true;

/** A write may fail when the test cuts its connection. */
async function race() {
  while (isRacing) {
    const [tenant, key, roll] = [pick(tenants), pick(keys), random()];
    if (roll < 0.7) await tier.get(tenant, key);
    else if (roll < 0.8) await tier.fetch(tenant, key, () => nextTurn(fresh()));
    else if (roll < 0.95) await tier.set(tenant, key, fresh()).catch(() => {});
    else if (roll < 0.995) await tier.delete(tenant, key).catch(() => {});
    else await tier.clear(tenant).catch(() => {});
  }
}

/** Nobody else writes this key. A read may fail, and so miss, but never gives an older value. */
async function readOwnWrites() {
  while (isRacing) {
    const value = random() < 0.8 ? fresh() : undefined;
    const earlier = tier.get('own', `${seed}`);
    const isWritten = await tier.set('own', `${seed}`, value).then(
      () => true,
      () => false,
    );
    const read = await tier.get('own', `${seed}`);
    if (isWritten && read !== undefined) assert.equal(read, value);
    await earlier;
  }
}

const racing = Promise.all([race(), race(), race(), readOwnWrites()]);
const commands = {
  progress: () => count,
  async finish() {
    isRacing = false;
    await racing;
    return tier.stats();
  },
  async readAll() {
    const reads = tenants.flatMap((tenant) => keys.map((key) => tier.get(tenant, key)));
    return { values: await Promise.all(reads), tracking: tier.stats().tracking };
  },
};
process.on('message', async (name) => process.send({ result: await commands[name]() }));
process.send({});

// It then ends by itself only if the tier has let go of everything.
await once(process, 'disconnect');
await commands.finish();
await tier.close();
client.destroy();
