/** What the tier makes of node-redis: its errors, its credentials, and the parts that it does not document. */
import { describe, expect, it, onTestFinished } from 'vitest';
import { isConnectTimeout, isDestroyedError } from '../../src/adapters/redis/duplicate.js';
import { createRedisTier } from '../../src/adapters/redis/index.js';
import {
  connect,
  eventually,
  holdsCopy,
  onEachNodeRedis,
  openTier,
  startCluster,
  startOwnServer,
} from '../adapters/redis/servers.js';
import { openCache } from '../support/caches.js';

const TIMEOUT = { name: 'TimeoutError', code: 'ERR_MEMSHARE_TIMEOUT' };

async function startOwnCluster() {
  const cluster = await startCluster();
  onTestFinished(cluster.stop);
  return cluster;
}

const TARGETS = [
  ['one server', startOwnServer],
  ['a cluster', startOwnCluster],
];

function streamingProvider() {
  const listeners = new Set();
  return {
    listeners,
    type: 'streaming-credentials-provider',
    async subscribe(listener) {
      listeners.add(listener);
      return [
        { username: 'app', password: 'first' },
        { dispose: () => listeners.delete(listener) },
      ];
    },
    onReAuthenticationError() {},
  };
}

onEachNodeRedis((library) => {
  it.each(TARGETS)('ends its subscriptions to a credentials provider, on %s', async (_, start) => {
    const redis = await start();
    const onEachNode = (...command) =>
      Promise.all((redis.nodes ?? [redis]).map((node) => node.send(...command)));
    await onEachNode('ACL', 'SETUSER', 'app', 'on', '>first', '~*', '+@all');
    const credentialsProvider = streamingProvider();
    const { listeners } = credentialsProvider;
    const login = { credentialsProvider, defaults: { credentialsProvider } };
    const { tier, cache, client } = await openTier(redis, { client: login });
    const killTiers = async (node) => {
      const tracking = (await node.send('CLIENT', 'LIST')).matchAll(/^id=(\d+) .* flags=\w*t/gm);
      for (const [, id] of tracking) await node.send('CLIENT', 'KILL', 'ID', id);
    };
    for (let i = 0; i < 2; i++) {
      await killTiers(redis.nodes?.[0] ?? redis);
      await eventually(() => tier.set('acme', 'plan', i));
      await holdsCopy(tier, 'acme', 'plan', i);
    }
    await tier.close();
    await onEachNode('ACL', 'SETUSER', 'app', 'resetpass', '>second');
    await expect(createRedisTier(cache, client)).rejects.toThrow('WRONGPASS');
    client.destroy();
    await eventually(() => expect(listeners.size).toBe(0));
  });

  describe('an error', () => {
    it('of a Redis that hangs has the code of a timeout', async () => {
      const redis = await startOwnServer();
      const { tier, cache, client, errors } = await openTier(redis, { timeout: 50 });
      redis.freeze();
      await expect(tier.set('acme', 'plan', 'pro')).rejects.toMatchObject(TIMEOUT);
      await expect(tier.delete('acme', 'plan')).rejects.toMatchObject(TIMEOUT);
      await expect(tier.clear('acme')).rejects.toMatchObject(TIMEOUT);
      await tier.get('acme', 'plan');
      await expect(createRedisTier(cache, client)).rejects.toMatchObject(TIMEOUT);
      expect(new Set(errors.map(({ code }) => code))).toEqual(new Set([TIMEOUT.code]));
    });

    it('has that code too if a heartbeat gave the connection up first', async () => {
      const redis = await startOwnServer();
      const { tier } = await openTier(redis, { timeout: 2000 });
      redis.freeze();
      await eventually(() => expect(tier.stats().tracking).toBe(false));
      await expect(tier.set('acme', 'plan', 'pro')).rejects.toMatchObject(TIMEOUT);
    });

    it('has that code too if node-redis gave up connecting', async () => {
      const redis = await startOwnServer();
      const client = await connect(redis);
      redis.freeze();
      // The handshake of TLS is part of connecting, and a frozen server never answers it.
      const socket = { ...client.options.socket, tls: true, connectTimeout: 20 };
      const slow = {
        isOpen: true,
        options: { socket },
        duplicate: (overrides) => client.duplicate({ ...overrides, url: undefined }),
      };
      const opening = createRedisTier(openCache({ capacity: '1MiB' }), slow);
      await expect(opening).rejects.toMatchObject({
        ...TIMEOUT,
        message: expect.stringContaining('accept'),
      });
    });

    it('of a call that waits for a connection while the tier closes says so', async () => {
      const redis = await startOwnServer();
      const { tier, errors } = await openTier(redis, { timeout: 2000 });
      redis.freeze();
      await eventually(() => expect(errors).not.toEqual([]));
      const write = expect(tier.set('acme', 'plan', 'pro')).rejects.toMatchObject({
        code: 'ERR_MEMSHARE_CLOSED',
      });
      await Promise.all([tier.close(), write]);
    });
  });

  describe('the undocumented parts of node-redis', () => {
    it.each(TARGETS)('still let the tier choose how keys are tracked, on %s', async (_, start) => {
      const redis = await start();
      const { tier, errors } = await openTier(redis);
      await tier.set('acme', 'plan', 'pro');
      await holdsCopy(tier, 'acme', 'plan', 'pro');
      for (const node of redis.nodes ?? [redis]) {
        expect(await node.send('CLIENT', 'LIST')).toMatch(/flags=tB/);
      }
      expect(errors).toEqual([]);
    });

    it.each(['trackingOn', 'on'])(
      'are done without if %s goes: every read goes to Redis',
      async (method) => {
        const client = await connect(await startOwnServer());
        const changed = {
          isOpen: true,
          options: client.options,
          duplicate: (overrides) =>
            Object.defineProperty(client.duplicate(overrides), 'clientSideCache', {
              value: { trackingOn() {}, on() {}, [method]: undefined },
            }),
        };
        const errors = [];
        const onError = (error) => errors.push(error);
        const tier = await createRedisTier(openCache({ capacity: '1MiB' }), changed, {
          onError,
          timeout: 20_000,
        });
        onTestFinished(() => tier.close());
        await tier.fetch('acme', 'plan', () => 'pro');
        expect([await tier.get('acme', 'plan'), await tier.get('acme', 'plan')]).toEqual([
          'pro',
          'pro',
        ]);
        expect(tier.stats()).toMatchObject({ localHits: 0, remoteHits: 2, tracking: false });
        expect(errors).toMatchObject([{ code: 'ERR_MEMSHARE_UNSUPPORTED_RUNTIME' }]);
      },
    );

    it('still name the classes of its errors', async () => {
      const { ClientClosedError, ConnectionTimeoutError, DisconnectsClientError } = await import(
        library
      );
      expect(isDestroyedError(new ClientClosedError())).toBe(true);
      expect(isDestroyedError(new DisconnectsClientError())).toBe(true);
      expect(isConnectTimeout(new ConnectionTimeoutError())).toBe(true);
    });
  });
});
