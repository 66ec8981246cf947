/** One server, when replies cross, connections are lost, and the server hangs or dies. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { createRedisTier } from '../../src/adapters/redis/index.js';
import { startProxy } from '../adapters/redis/proxy.js';
import {
  comesToRead,
  eventually,
  holdsCopy,
  openTier,
  pause,
  slowLoader,
  startOwnServer,
  onEachNodeRedis,
} from '../adapters/redis/servers.js';

const TRUST_MS = 1000;

/** A tier behind a proxy, a peer that is not, and a value that neither has read. */
async function setUp(options) {
  const redis = await startOwnServer();
  const proxy = await startProxy(redis);
  const { tier: peer } = await openTier(redis);
  await peer.set('acme', 'plan', 'free');
  return { redis, proxy, peer, ...(await openTier(proxy, { localTtl: Infinity, ...options })) };
}

const holdsBack = (proxy, text) => eventually(() => expect(proxy.held()).toContain(text));

onEachNodeRedis(() => {
  describe('a reply on its way', () => {
    it('leaves no copy behind if an invalidation follows it', async () => {
      const { proxy, peer, tier } = await setUp();
      proxy.hold();
      const read = tier.get('acme', 'plan');
      await holdsBack(proxy, 'free');
      await peer.set('acme', 'plan', 'pro');
      await holdsBack(proxy, 'invalidate');
      proxy.release();
      expect([await read, await tier.get('acme', 'plan')]).toEqual(['free', 'pro']);
    });

    it('is not shared with a caller who comes after the second of trust', async () => {
      const { proxy, peer, tier } = await setUp();
      proxy.hold();
      const early = tier.get('acme', 'plan');
      await holdsBack(proxy, 'free');
      await peer.set('acme', 'plan', 'pro');
      pause(TRUST_MS);
      const late = tier.get('acme', 'plan');
      proxy.release();
      expect([await early, await late]).toEqual(['free', 'pro']);
    });

    it("does not hold up a caller who leaves, or use up a fetch's timeout", async () => {
      const { proxy, tier } = await setUp();
      const caller = new AbortController();
      proxy.hold();
      const patient = tier.fetch('acme', 'plan', expect.unreachable, { timeout: 1 });
      const leaving = tier.fetch('acme', 'plan', expect.unreachable, { signal: caller.signal });
      await holdsBack(proxy, 'free');
      caller.abort(new Error('left'));
      await expect(leaving).rejects.toThrow('left');
      pause(5);
      proxy.release();
      expect(await patient).toBe('free');
    });

    it.each([
      ['set', (tier) => tier.set('acme', 'plan', 'pro'), 'pro'],
      ['delete', (tier) => tier.delete('acme', 'plan')],
      ['clear', (tier) => tier.clear('acme')],
    ])("does not undo the process's own %s", async (_, change, value) => {
      const { proxy, tier } = await setUp();
      proxy.hold();
      const read = tier.get('acme', 'plan');
      await holdsBack(proxy, 'free');
      const changed = change(tier);
      proxy.release();
      await changed;
      expect([await tier.get('acme', 'plan'), await read]).toEqual([value, 'free']);
    });

    it('does not let a load overwrite a set that it has not heard of', async () => {
      const { proxy, peer, tier } = await setUp();
      const loader = slowLoader();
      const fetched = tier.fetch('acme', 'seats', loader);
      await loader.started();
      proxy.hold();
      await peer.set('acme', 'seats', 'new');
      loader.finish('old');
      proxy.release();
      await fetched;
      expect(await peer.get('acme', 'seats')).toBe('new');
    });

    it("is counted against the copy's lifetime", async () => {
      const { proxy, tier, cache } = await setUp({ localTtl: 600_000, cache: { clock: () => 0 } });
      proxy.hold();
      const read = tier.get('acme', 'plan');
      const sentAt = performance.now();
      await eventually(() => expect(performance.now() - sentAt).toBeGreaterThan(50));
      proxy.release();
      await read;
      expect(cache.remainingTtl('acme', ...cache.keys('acme'))).toBeLessThanOrEqual(600_000 - 50);
    });
  });

  describe('a connection', () => {
    it('that drops takes the copies with it, and is replaced', async () => {
      const { proxy, peer, tier, errors } = await setUp();
      for (const [old, value] of [
        ['free', 'pro'],
        ['pro', 'team'],
      ]) {
        await holdsCopy(tier, 'acme', 'plan', old);
        proxy.hold();
        await peer.set('acme', 'plan', value);
        proxy.dropAll();
        await holdsCopy(tier, 'acme', 'plan', value);
      }
      expect(errors.length).toBeGreaterThanOrEqual(2);
    });

    it('that falls silent is trusted for a second, even by a loop that never yields', async () => {
      const { proxy, peer, tier } = await setUp({ timeout: 200 });
      await holdsCopy(tier, 'acme', 'plan', 'free');
      proxy.hold();
      await peer.set('acme', 'plan', 'pro');
      const changedAt = performance.now();
      for (let askedAt = changedAt; (await tier.get('acme', 'plan')) === 'free';) {
        if (askedAt - changedAt > TRUST_MS) expect.unreachable('the old value was served too long');
        askedAt = performance.now();
      }
      await holdsCopy(tier, 'acme', 'plan', 'pro');
    });

    it('that is only slow keeps its copies', async () => {
      const { proxy, tier, errors } = await setUp();
      await holdsCopy(tier, 'acme', 'plan', 'free');
      const { remoteHits } = tier.stats();
      proxy.hold();
      await eventually(() => expect(tier.stats().tracking).toBe(false));
      proxy.release();
      await eventually(async () => {
        expect(tier.stats().tracking).toBe(true);
        await tier.get('acme', 'plan');
      });
      expect([tier.stats().remoteHits, errors]).toEqual([remoteHits, []]);
    });

    it('that outlives the cache harms nothing', async () => {
      const { proxy, peer, tier, cache, errors } = await setUp();
      await holdsCopy(tier, 'acme', 'plan', 'free');
      cache.close();
      await peer.set('acme', 'plan', 'pro');
      await eventually(() => expect(tier.stats().invalidations).toBe(1));
      proxy.dropAll();
      await eventually(() => expect(errors).toHaveLength(1));
      await expect(tier.get('acme', 'plan')).rejects.toMatchObject({ code: 'ERR_MEMSHARE_CLOSED' });
    });
  });

  describe.each([
    ['hangs', (redis) => redis.freeze(), (redis) => redis.thaw()],
    ['is down', (redis) => redis.stop(), ({ port }) => startOwnServer({ port })],
  ])('while Redis %s', (_, fail, mend) => {
    it('reads miss, fetch loads and writes reject, until it is back', async () => {
      const redis = await startOwnServer();
      const { tier, errors } = await openTier(redis, { timeout: 100, localTtl: Infinity });
      await eventually(() => tier.set('acme', 'plan', 'free'));
      await holdsCopy(tier, 'acme', 'plan', 'free');
      await fail(redis);
      await comesToRead(tier, 'acme', 'plan', undefined);

      const loader = slowLoader();
      const fetches = [1, 2].map(() => tier.fetch('acme', 'seats', loader));
      await loader.started();
      loader.finish(5);
      expect(await Promise.all(fetches)).toEqual([5, 5]);
      await expect(tier.set('acme', 'other', 'pro')).rejects.toThrow();
      await expect(tier.delete('acme', 'plan')).rejects.toThrow();
      await expect(tier.clear('acme')).rejects.toThrow();
      expect(errors).not.toEqual([]);

      await mend(redis);
      await eventually(() => tier.set('acme', 'plan', 'team'));
      await holdsCopy(tier, 'acme', 'plan', 'team');
    });

    it('a read ends, even if the event loop is never idle', async () => {
      const redis = await startOwnServer();
      const { tier, errors } = await openTier(redis, { timeout: 100 });
      await fail(redis);
      let result = 'waiting';
      void tier.get('acme', 'plan').then((value) => (result = value));
      // Each turn counts for a fifth of the timeout.
      for (let turns = 0; turns < 12; turns++) {
        pause(30);
        await nextTurn();
      }
      expect([result, errors.length > 0]).toEqual([undefined, true]);
    });

    it('a tier can be closed, and none can be opened', async () => {
      const redis = await startOwnServer();
      const { tier, cache, client } = await openTier(redis, { timeout: 100 });
      await fail(redis);
      const write = expect(tier.set('acme', 'plan', 'pro')).rejects.toThrow();
      await Promise.all([tier.close(), write]);
      await expect(createRedisTier(cache, client)).rejects.toThrow(/did not answer|ECONNREFUSED/);
    });
  });

  it('does not send a rejected write once Redis is back', async () => {
    const redis = await startOwnServer();
    const { tier } = await openTier(redis);
    await redis.stop();
    await expect(tier.set('acme', 'plan', 'pro')).rejects.toThrow();
    const back = await startOwnServer({ port: redis.port });
    await eventually(() => tier.set('acme', 'seats', 5));
    expect(await back.send('KEYS', '*')).toEqual(['memshare:acme:seats']);
  });

  describe('a delay of our own', () => {
    it.each([
      ['before they are sent', () => {}],
      ['after they are sent', nextTurn],
    ])('fails no calls and drops no copies, if it is a pause %s', async (_, wait) => {
      const { tier, cache, errors } = await setUp({
        timeout: 2000,
        client: { socket: { socketTimeout: 2000 } },
      });
      await holdsCopy(tier, 'acme', 'plan', 'free');
      await tier.set('acme', 'seats', 5);
      const calls = [tier.set('acme', 'name', 'Acme'), tier.fetch('acme', 'seats', () => 0)];
      await wait();
      pause(2500);
      expect(await Promise.all(calls)).toEqual([true, 5]);
      await eventually(() => expect(tier.stats().tracking).toBe(true));
      expect([[...cache.keys('acme')].length, errors]).toEqual([2, []]);
    });

    it('fails no calls and drops no copies, if it is a burst', async () => {
      const redis = await startOwnServer();
      const { tier, cache, errors } = await openTier(redis, { timeout: 1000, localTtl: Infinity });
      await tier.set('acme', 'plan', 'free');
      await holdsCopy(tier, 'acme', 'plan', 'free');
      const calls = Array.from({ length: 60_000 }, (_, i) =>
        i % 2 === 0 ? tier.set('other', `${i}`, i) : tier.get('other', `${i}`),
      );
      await Promise.all(calls);
      expect([[...cache.keys('acme')].length, errors]).toEqual([1, []]);
    });
  });
});
