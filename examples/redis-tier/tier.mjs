// Memshare as the first tier in front of Redis. cacheable does the tiering, and tells peers what to drop.
import KeyvRedis, { createClient } from '@keyv/redis';
import { Cacheable, CacheableSync, CacheableSyncEvents } from 'cacheable';
import Keyv from 'keyv';
import { KeyvMemshare } from 'memshare/keyv';

/**
 * Opens one tenant's two tiers. A local copy lives at most `localTtlMs`, which bounds how stale it can
 * get when an invalidation is lost. While Redis is down, calls use the local tier and `onError` is told.
 */
export async function openTier(cache, { url, tenant, localTtlMs = 60_000, onError }) {
  // With no queue, a call fails at once while Redis is down, and does not wait for it to return.
  const commands = createClient({ url, disableOfflineQueue: true });
  const subscriber = commands.duplicate();
  const connections = [commands, subscriber];
  await Promise.all(connections.map((client) => client.on('error', onError).connect()));

  const primary = new Keyv(new KeyvMemshare(cache, { tenant }), { ttl: localTtlMs });
  const secondary = new Keyv(new KeyvRedis(commands), { namespace: tenant, useKeyPrefix: false });
  const tiers = new Cacheable({ primary, secondary });
  tiers.on('error', onError);

  // Redis keeps no messages for a subscriber that was away, so after a gap every local copy is suspect.
  for (const client of connections) client.on('ready', () => primary.clear());

  const sync = new CacheableSync({ qified: pubSub(commands, subscriber), namespace: tenant });
  sync.qified.on('error', onError);
  await subscribe(sync, primary, tiers.cacheId);

  // Not cacheable's `sync` option: that sends peers the value, so two writers can each end up with the
  // other's, and it sends nothing for a delete of a key that this process has no copy of.
  const invalidate = (key) =>
    sync.publish(CacheableSyncEvents.DELETE, { cacheId: tiers.cacheId, key });

  return {
    get: (key) => tiers.get(key),
    async set(key, value, ttlMs) {
      const ttl = { primary: Math.min(ttlMs || Infinity, localTtlMs), secondary: ttlMs };
      await tiers.set(key, value, { ttl });
      await invalidate(key);
    },
    async delete(key) {
      await tiers.delete(key);
      await invalidate(key);
    },
    /** cacheable has no message for this: peers keep their copies for up to `localTtlMs`. */
    clear: () => tiers.clear(),
    close: () => connections.forEach((client) => client.destroy()),
  };
}

/** Carries cacheable's messages. @qified/redis would too, but a lost connection makes it throw uncaught. */
function pubSub(commands, subscriber) {
  return {
    publish: (topic, message) => commands.publish(topic, JSON.stringify(message)),
    subscribe: (topic, { handler }) =>
      subscriber.subscribe(topic, (text) => handler(JSON.parse(text))),
  };
}

/** Resolves once Redis has confirmed that invalidations will arrive. */
function subscribe(sync, primary, cacheId) {
  return new Promise((resolve, reject) => {
    sync.qified.once('error', reject);
    sync.qified.on('subscribe', ({ topic }) => {
      if (topic.endsWith(CacheableSyncEvents.DELETE)) resolve();
    });
    sync.subscribe(primary, cacheId);
  });
}
