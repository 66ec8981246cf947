// Two processes, each with Memshare in front of one Redis. It needs redis-server on the PATH.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { Memshare } from 'memshare';
import { startPeer } from './peer.mjs';
import { startRedis } from './redis-server.mjs';
import { openTier } from './tier.mjs';

const redis = await startRedis();
const options = { url: redis.url, tenant: 'acme' };
const cache = new Memshare({ capacity: '16MiB' });
const tier = await openTier(cache, { ...options, onError: console.error });
const peer = await startPeer(options);

/** An invalidation takes a moment to arrive. */
async function readUntil(key, expected) {
  for (let tries = 0; tries < 500 && (await tier.get(key)) !== expected; tries++) await sleep(10);
  assert.equal(await tier.get(key), expected);
}

try {
  await peer.call('set', 'plan', 'free');
  await readUntil('plan', 'free');
  assert(cache.stats('acme').hits > 0);
  console.log("The peer's write is read from Redis, and then from Memshare.");

  await peer.call('set', 'plan', 'pro');
  await readUntil('plan', 'pro');
  console.log('Its next write invalidates the local copy.');

  await peer.call('delete', 'plan');
  await readUntil('plan', undefined);
  console.log('So does its delete.');
} finally {
  tier.close();
  await peer.stop();
  await redis.stop();
}
