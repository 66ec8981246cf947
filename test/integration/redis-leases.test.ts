/** Redis refuses the result of a load that a change has overtaken, whenever the loading process hears of it. */
import { afterAll, beforeAll, beforeEach, describe, expect, it, onTestFinished } from 'vitest';
import { startProxy } from '../adapters/redis/proxy.js';
import {
  comesToRead,
  connect,
  eventually,
  holdsCopy,
  onEachNodeRedis,
  openTier,
  pause,
  slowLoader,
  startCluster,
  startServer,
} from '../adapters/redis/servers.js';

const NAME = 'memshare:acme:plan';
const PLACEHOLDER = Buffer.from('ff4d535200', 'hex');
const FORCED = { forceRefresh: true };

/** Starts a load, and gives the function that ends it and waits for its caller. */
async function startLoad(tier, options) {
  const loader = slowLoader();
  const fetched = tier.fetch('acme', 'plan', loader, options);
  await loader.started();
  return (result) => (loader.finish(result), fetched);
}

/** The commands that release 0.3 sends for a delete, and for the result of a load. */
const earlierRelease = {
  async delete(client) {
    await client.set(NAME, PLACEHOLDER, { NX: true, PX: 1 });
    await client.unlink(NAME);
  },
  storeLoaded: (client) => client.set(NAME, Buffer.from('ff4d535201010070726f40d1b76f', 'hex')),
};

onEachNodeRedis(() => {
  describe('a write that is still on its way', () => {
    let redis;
    beforeAll(async () => void (redis = await startServer()));
    beforeEach(async () => void (await redis.send('FLUSHALL')));
    afterAll(() => redis.stop());

    async function setUp(options) {
      const proxy = await startProxy(redis);
      const { tier: peer, client } = await openTier(redis);
      const { tier, errors } = await openTier(proxy, options);
      /** Ends a load, but lets `change` reach Redis before the write of its result. */
      const overtake = async (finish, change) => {
        proxy.holdCommands();
        const fetched = finish('old row');
        await eventually(() => expect(proxy.heldCommands()).toContain('old row'));
        await change();
        proxy.releaseCommands();
        expect(await fetched).toBe('old row');
      };
      return { proxy, tier, errors, peer, client, overtake };
    }

    describe.each([
      ['an absent key', () => {}],
      ['an absent key, by force', () => {}, FORCED],
      ['a value, by force', ({ peer }) => peer.set('acme', 'plan', 'free'), FORCED],
      ['unreadable text', ({ client }) => client.set(NAME, 'text')],
      ['a list', ({ client }) => client.lPush(NAME, 'item')],
    ])('to replace %s', (_, prepare, options) => {
      it.each([
        ['delete', ({ peer }) => peer.delete('acme', 'plan')],
        ['clear', ({ peer }) => peer.clear('acme')],
        ['DEL', ({ client }) => client.del(NAME)],
        ['FLUSHALL', ({ client }) => client.flushAll()],
        ['a delete of release 0.3', ({ client }) => earlierRelease.delete(client)],
        ['a set, even of the same value', ({ peer }) => peer.set('acme', 'plan', 'free'), 'free'],
      ])('is refused after %s', async (_, change, value) => {
        const parts = await setUp();
        await prepare(parts);
        await parts.overtake(await startLoad(parts.tier, options), () => change(parts));
        expect(await parts.peer.get('acme', 'plan')).toBe(value);
        await comesToRead(parts.tier, 'acme', 'plan', value);
      });
    });

    it('is refused under the lease of a later load, which it leaves alone', async () => {
      const { tier, peer, overtake } = await setUp();
      let finishLater;
      await overtake(await startLoad(tier), async () => {
        await peer.delete('acme', 'plan');
        finishLater = await startLoad(peer);
      });
      expect(await peer.get('acme', 'plan')).toBe(undefined);
      await finishLater('new row');
      await comesToRead(tier, 'acme', 'plan', 'new row');
    });

    it('is refused after a delete even for a user who may run no scripts', async () => {
      await redis.send('ACL', 'SETUSER', 'plain', 'on', '>test', '~*', '+@all', '-@scripting');
      const login = { username: 'plain', password: 'test' };
      const { tier, peer, overtake, errors } = await setUp({ client: login });
      await tier.fetch('acme', 'seats', () => 4);
      expect(await peer.get('acme', 'seats')).toBe(4);
      await tier.fetch('acme', 'seats', () => 5, FORCED);
      await comesToRead(peer, 'acme', 'seats', 5);
      await tier.fetch('acme', 'seats', () => undefined, FORCED);
      await tier.fetch('acme', 'nothing', () => undefined);
      await overtake(await startLoad(tier), () => peer.delete('acme', 'plan'));
      expect(await redis.send('KEYS', '*')).toEqual([]);
      expect(errors).toMatchObject([{ code: 'ERR_MEMSHARE_UNSUPPORTED_RUNTIME' }]);
    });

    it('does not replace a value that was set between the read and the lease', async () => {
      const { proxy, tier, peer } = await setUp();
      proxy.hold();
      const fetched = tier.fetch('acme', 'plan', () => 'loaded');
      await eventually(() => expect(proxy.held()).toContain(':-2'));
      await peer.set('acme', 'plan', 'pro');
      proxy.release();
      expect([await fetched, await tier.get('acme', 'plan')]).toEqual(['loaded', 'pro']);
    });

    it('is not shared with a caller who comes a second after a delete that was not heard', async () => {
      const { proxy, tier, peer } = await setUp();
      const finish = await startLoad(tier);
      proxy.hold();
      await peer.delete('acme', 'plan');
      pause(1000);
      const late = tier.fetch('acme', 'plan', () => 'new row');
      const early = finish('old row');
      proxy.release();
      expect([await early, await late]).toEqual(['old row', 'new row']);
    });
  });

  describe.each([
    ['one server', startServer],
    ['a cluster', startCluster],
  ])('a lease on %s', (_, start) => {
    let redis;
    const onEachNode = (...command) =>
      Promise.all((redis.nodes ?? [redis]).map((node) => node.send(...command)));
    const leavesNothing = () =>
      eventually(async () => expect((await onEachNode('KEYS', '*')).flat()).toEqual([]));
    const openTwo = async () => [await openTier(redis), await openTier(redis)];

    beforeAll(async () => void (redis = await start()));
    beforeEach(async () => void (await onEachNode('FLUSHALL')));
    afterAll(() => redis.stop());

    it('is no value, expires, and passes no lifetime on to the result', async () => {
      const [{ tier }, { tier: peer, client, errors }] = await openTwo();
      const finish = await startLoad(tier);
      expect([await peer.get('acme', 'plan'), errors]).toEqual([undefined, []]);
      expect(await client.pTTL(NAME)).toBeGreaterThan(0);
      await finish('pro');
      expect(await client.pTTL(NAME)).toBe(-1);
      expect(await peer.delete('acme', 'plan')).toBe(true);
      await startLoad(tier);
      expect(await peer.delete('acme', 'plan')).toBe(false);
    });

    it('refuses a result that ends before word of the delete has been read', async () => {
      const [{ tier }, { tier: peer }] = await openTwo();
      const finish = await startLoad(tier);
      const deleted = peer.delete('acme', 'plan');
      await new Promise(setImmediate);
      pause(20);
      await Promise.all([finish('old row'), deleted]);
      expect(await peer.get('acme', 'plan')).toBe(undefined);
    });

    it('goes with a load that has no result', async () => {
      const { tier } = await openTier(redis);
      const hangs = () => new Promise(() => {});
      await Promise.allSettled([
        tier.fetch('acme', 'a', () => undefined),
        tier.fetch('acme', 'b', () => Promise.reject(new Error('down'))),
        tier.fetch('acme', 'c', ({ setTtl }) => (setTtl(0), 'once')),
        tier.fetch('acme', 'd', () => () => 'no function can be stored'),
        tier.fetch('acme', 'e', hangs, { timeout: 1 }),
        tier.fetch('acme', 'f', hangs, { timeout: 50 }),
      ]);
      await leavesNothing();
      await startLoad(tier);
      await tier.close();
      await leavesNothing();
    });

    it('lets one process store after another has failed, and goes with the last to fail', async () => {
      const [{ tier }, { tier: peer }] = await openTwo();
      for (const result of [undefined, 'pro']) {
        const [finishFirst, finishSecond] = [await startLoad(tier), await startLoad(peer)];
        await finishFirst(undefined);
        await tier.get('acme', 'plan');
        await finishSecond(result);
        if (result === undefined) await leavesNothing();
      }
      await comesToRead(tier, 'acme', 'plan', 'pro');
    });

    it.each([undefined, FORCED])(
      "keeps a process's callers on one load while others join it (%o)",
      async (options) => {
        const [{ tier }, { tier: peer }] = await openTwo();
        const finish = await startLoad(tier);
        const finishPeer = await startLoad(peer);
        await eventually(() => expect(tier.stats().invalidations).toBeGreaterThan(0));
        const late = tier.fetch('acme', 'plan', expect.unreachable, options);
        await tier.get('acme', 'plan');
        await new Promise(setImmediate);
        expect([await finish('first'), await late]).toEqual(['first', 'first']);
        expect(await finishPeer('second')).toBe('second');
        expect(await peer.get('acme', 'plan')).toBe('first');
      },
    );

    it('leaves a value and its lifetime as they were if a refresh fails', async () => {
      const [{ tier }, { tier: peer, client }] = await openTwo();
      await peer.set('acme', 'plan', 'free', { ttl: 600_000 });
      const before = await client.get(NAME);
      const finish = await startLoad(tier, FORCED);
      await holdsCopy(peer, 'acme', 'plan', 'free');
      await expect(finish(Promise.reject(new Error('down')))).rejects.toThrow('down');
      await eventually(async () => expect(await client.get(NAME)).toBe(before));
      expect(await client.pTTL(NAME)).toSatisfy((ms) => ms > 0 && ms <= 600_000);
    });

    it('holds up no load if its process has died', async () => {
      const { tier, client } = await openTier(redis);
      await client.set(
        NAME,
        Buffer.concat([PLACEHOLDER, Buffer.from('0123456789abcdef\x01\0\0\0')]),
      );
      await tier.fetch('acme', 'plan', () => 'pro');
      expect(await tier.get('acme', 'plan')).toBe('pro');
    });

    it('gives way to a load of release 0.3, which overwrites it', async () => {
      const { tier } = await openTier(redis);
      const finish = await startLoad(tier);
      await earlierRelease.storeLoaded(await connect(redis));
      expect([await finish('free'), await tier.get('acme', 'plan')]).toEqual(['free', 'pro']);
    });

    it('that a full Redis refuses costs only the write', async () => {
      const { tier, errors } = await openTier(redis);
      await onEachNode('CONFIG', 'SET', 'maxmemory', 1);
      onTestFinished(() => onEachNode('CONFIG', 'SET', 'maxmemory', 0));
      expect(await tier.fetch('acme', 'plan', () => 'pro')).toBe('pro');
      expect(errors).toMatchObject([{ message: expect.stringContaining('OOM') }]);
    });
  });
});
