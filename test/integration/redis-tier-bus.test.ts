/** A tier whose cache has a bus. */
import { expect, it, onTestFinished } from 'vitest';
import { createRedisTier } from '../../src/adapters/redis/index.js';
import { openTwoOnBus } from '../adapters/caches-on-a-bus.js';
import { startProxy } from '../adapters/redis/proxy.js';
import {
  comesToRead,
  connect,
  eventually,
  holdsCopy,
  ignore,
  onEachNodeRedis,
  slowLoader,
  startOwnServer,
} from '../adapters/redis/servers.js';

/** Two processes. A proxy can keep Redis's own invalidations from the second. */
async function setUp(busOptions) {
  const redis = await startOwnServer();
  const proxy = await startProxy(redis);
  const [here, there] = await openTwoOnBus(busOptions);
  const open = async ({ cache }, target) => {
    const tier = await createRedisTier(cache, await connect(target), {
      timeout: 20_000,
      onError: ignore,
    });
    onTestFinished(() => tier.close());
    return tier;
  };
  return {
    redis,
    proxy,
    here,
    there,
    tier: await open(here, redis),
    other: await open(there, proxy),
  };
}

onEachNodeRedis(() => {
  it.each([
    ['delete', (tier) => tier.delete('acme', 'plan'), 2],
    ['set of undefined', (tier) => tier.set('acme', 'plan', undefined), 2],
    ['clear', (tier) => tier.clear('acme'), 1],
  ])(
    "%s drops other processes' copies by the bus, before Redis has told them",
    async (_, remove, left) => {
      const { proxy, here, there, tier, other } = await setUp();
      there.cache.set('acme', 'plan', 'not a copy');
      for (const key of ['plan', 'seats']) {
        await tier.set('acme', key, 'free');
        await holdsCopy(other, 'acme', key, 'free');
      }
      proxy.hold();
      await remove(tier);
      expect([await here.sent(), [...there.cache.keys('acme')].length]).toEqual([1, left]);
      proxy.release();
    },
  );

  it('keeps later callers from a load that a removal on the bus overtook', async () => {
    const { proxy, here, tier, other } = await setUp();
    const loader = slowLoader();
    const early = other.fetch('acme', 'plan', loader);
    await loader.started();
    proxy.hold();
    await tier.delete('acme', 'plan');
    await here.sent();
    const late = other.fetch('acme', 'plan', () => 'new');
    proxy.release();
    loader.finish('old');
    expect([await early, await late]).toEqual(['old', 'new']);
  });

  it('sends nothing for copies, loads, invalidations, a lost connection or close, even with sets', async () => {
    const { proxy, here, there, tier, other } = await setUp({ sets: true });
    await other.fetch('acme', 'plan', () => 'free');
    await other.fetch('acme', 'absent', () => undefined);
    await holdsCopy(other, 'acme', 'plan', 'free');
    await tier.fetch('acme', 'plan', () => 'pro', { forceRefresh: true });
    await holdsCopy(other, 'acme', 'plan', 'pro');
    proxy.dropAll();
    await eventually(() => expect(other.stats().errors).toBeGreaterThan(0));
    await other.close();
    expect([await here.sent(), await there.sent()]).toEqual([0, 0]);
  });

  it('reads from Redis while the cache is cut off, and misses no change meanwhile', async () => {
    const { there, tier, other } = await setUp();
    await tier.set('acme', 'plan', 'free');
    await holdsCopy(other, 'acme', 'plan', 'free');
    const reconnect = there.cutOff();
    const { localHits, invalidations } = other.stats();
    expect(await other.fetch('acme', 'plan', expect.unreachable)).toBe('free');
    await other.fetch('acme', 'seats', () => 5);
    await comesToRead(tier, 'acme', 'seats', 5);
    expect(other.stats().localHits).toBe(localHits);
    await tier.set('acme', 'plan', 'pro');
    await eventually(() => expect(other.stats().invalidations).toBeGreaterThan(invalidations));
    reconnect();
    await holdsCopy(other, 'acme', 'plan', 'pro');
  });
});
