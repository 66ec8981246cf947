/** What a tier does while Redis is well, on one server and on a cluster alike. */
import { execFile } from 'node:child_process';
import { getEventListeners } from 'node:events';
import { promisify } from 'node:util';
import { RESP_TYPES } from 'redis';
import { afterAll, beforeAll, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { createRedisTier } from '../../src/adapters/redis/index.js';
import {
  comesToRead,
  connect,
  eventually,
  figureOf,
  holdsCopy,
  openTier,
  slowLoader,
  startCluster,
  startServer,
  onEachNodeRedis,
} from '../adapters/redis/servers.js';
import { checkout } from '../package/consumer.js';

onEachNodeRedis(() => {
  describe.each([
    ['one server', startServer],
    ['a cluster', startCluster],
  ])('%s', (_, start) => {
    let redis;
    const onEachNode = (...command) =>
      Promise.all((redis.nodes ?? [redis]).map((node) => node.send(...command)));

    beforeAll(async () => void (redis = await start()));
    beforeEach(async () => void (await onEachNode('FLUSHALL')));
    afterAll(() => redis.stop());

    it('returns values as the cache does, from Redis and from a copy', async () => {
      const [{ tier: writer }, { tier }] = [await openTier(redis), await openTier(redis)];
      const values = [0, -0, false, '', null, NaN, 1n, '\ud800', Buffer.from([255, 0])];
      values.push(new Map([[new Date(5), new Set([/a/g])]]), {
        nested: [undefined, Buffer.alloc(1)],
      });
      for (const [i, value] of values.entries()) {
        expect(await writer.set('acme', `${i}`, value)).toBe(true);
        expect(await tier.get('acme', `${i}`)).toStrictEqual(value);
        await holdsCopy(tier, 'acme', `${i}`, value);
      }
    });

    it("uses the cache's codec", async () => {
      const codec = {
        encode: (url) => Buffer.from(url.href),
        decode: (bytes) => new URL(Buffer.from(bytes).toString()),
      };
      const { tier } = await openTier(redis, { cache: { codec } });
      await tier.set('acme', 'home', new URL('file:///a'));
      expect((await tier.get('acme', 'home')).pathname).toBe('/a');
      await holdsCopy(tier, 'acme', 'home', new URL('file:///a'));
    });

    it("uses the cache's types, and takes a type that it lacks as a miss", async () => {
      const url = { class: URL, encode: ({ href }) => href, decode: (href) => new URL(href) };
      const { tier } = await openTier(redis, { cache: { types: { url } } });
      const value = { home: new URL('file:///a') };
      await tier.set('acme', 'links', value);
      expect(await tier.get('acme', 'links')).toStrictEqual(value);
      await holdsCopy(tier, 'acme', 'links', value);
      const { tier: plain, errors } = await openTier(redis);
      expect([await plain.get('acme', 'links'), errors.length]).toEqual([undefined, 1]);
    });

    it('gives each caller its own copy', async () => {
      const { tier } = await openTier(redis);
      const twice = (call) => Promise.all([call(), call()]);
      const loaded = await twice(() => tier.fetch('acme', 'list', () => [1]));
      const read = await twice(() => tier.get('acme', 'list'));
      for (const list of [...loaded, ...read]) expect(list.push(2)).toBe(2);
      expect(await tier.get('acme', 'list')).toEqual([1]);
    });

    it.each([
      ['set', ({ peer }) => peer.set('acme', 'plan', 'pro'), 'pro'],
      ['delete', ({ peer }) => peer.delete('acme', 'plan')],
      ['clear', ({ peer }) => peer.clear('acme')],
      ['DEL', ({ client }) => client.del('memshare:acme:plan')],
      ['expiry', ({ client }) => client.pExpire('memshare:acme:plan', 1)],
      ['FLUSHALL', () => onEachNode('FLUSHALL')],
    ])("drops its copy after another client's %s", async (_, change, value) => {
      const { tier } = await openTier(redis, { localTtl: Infinity });
      const { tier: peer, client } = await openTier(redis);
      await peer.set('acme', 'plan', 'free');
      await holdsCopy(tier, 'acme', 'plan', 'free');
      await change({ peer, client });
      await comesToRead(tier, 'acme', 'plan', value);
    });

    it('keeps tenants, keys and prefixes apart, in clear too', async () => {
      const ids = [
        'acme',
        'acme::eu',
        'a*',
        'a?me',
        'org[1]',
        'org1',
        'a\\',
        '{a}',
        '',
        'eu',
        '%3A',
      ];
      ids.push(':', '\ud800', '\ud801', '\ufffd', 'a\r\n\0');
      const { tier } = await openTier(redis);
      const { tier: neighbour } = await openTier(redis, { prefix: 'memshare:acme' });
      const { tier: starred } = await openTier(redis, { prefix: 'mem*' });
      const pairs = ids.flatMap((tenant) => ids.map((key) => [tenant, key]));
      await neighbour.set('eu', 'acme', 'theirs');
      await Promise.all(pairs.map((pair) => tier.set(...pair, pair)));
      await starred.clear('acme');
      for (const [i, cleared] of ids.entries()) {
        const left = pairs.map((pair) => (ids.indexOf(pair[0]) < i ? undefined : pair));
        expect(await Promise.all(pairs.map((pair) => tier.get(...pair)))).toEqual(left);
        await tier.clear(cleared);
      }
      expect((await onEachNode('KEYS', '*')).flat()).toEqual(['memshare:acme:eu:acme']);
    });

    it('clears many keys in small steps', async () => {
      const { tier } = await openTier(redis);
      await Promise.all(Array.from({ length: 3000 }, (_, i) => tier.set('acme', `${i}`, i)));
      await onEachNode('CONFIG', 'RESETSTAT');
      await tier.clear('acme');
      for (const stats of await onEachNode('INFO', 'commandstats')) {
        expect(Number(/scan:calls=(\d+)/.exec(stats)[1])).toBeGreaterThan(3);
        expect(stats).not.toMatch(/cmdstat_(keys|eval|flush)/);
      }
      expect((await onEachNode('KEYS', '*')).flat()).toEqual([]);
    });

    it('takes any lifetime that the cache takes', async () => {
      const { tier, client } = await openTier(redis);
      const pttlAfter = async (ttl) => {
        await tier.set('acme', 'plan', 'pro', { ttl });
        return client.pTTL('memshare:acme:plan');
      };
      expect(await pttlAfter(600_000.5)).toSatisfy((ms) => ms > 500_000 && ms <= 600_001);
      expect(await pttlAfter(Number.MAX_SAFE_INTEGER)).toBeGreaterThan(2 ** 52);
      for (const ttl of [undefined, Infinity, 1e300]) expect(await pttlAfter(ttl)).toBe(-1);
      expect(await tier.set('acme', 'plan', 'pro', { ttl: 0.1 })).toBe(true);
      for (const [value, ttl] of [['pro', 0], ['pro', -Infinity], [undefined]]) {
        await tier.set('acme', 'plan', 'free');
        expect(await tier.set('acme', 'plan', value, { ttl })).toBe(false);
        expect(await tier.delete('acme', 'plan')).toBe(false);
      }
    });

    it.each([
      ['its key', 600_000, Infinity],
      ['localTtl', Infinity, 600_000],
    ])('ends a copy no later than %s, however often it is read', async (_, ttl, localTtl) => {
      let now = 0;
      const cache = { clock: () => now, ttl: 1e9, sliding: true };
      const { tier } = await openTier(redis, { localTtl, cache });
      await tier.set('acme', 'plan', 'pro', { ttl });
      await holdsCopy(tier, 'acme', 'plan', 'pro');
      now = 500_000;
      await holdsCopy(tier, 'acme', 'plan', 'pro');
      now = 600_000;
      const { remoteHits } = tier.stats();
      await tier.get('acme', 'plan');
      expect(tier.stats().remoteHits).toBe(remoteHits + 1);
    });

    it.each([
      ['text', (client, name) => client.set(name, '"pro"')],
      ['a list', (client, name) => client.lPush(name, 'pro')],
    ])('takes %s of another program as a miss, which fetch replaces', async (_, put) => {
      const { tier, client, errors } = await openTier(redis);
      await put(client, 'memshare:acme:plan');
      expect(await tier.get('acme', 'plan')).toBe(undefined);
      expect(errors).toHaveLength(1);
      expect(await tier.fetch('acme', 'plan', () => 'free')).toBe('free');
      expect(await tier.get('acme', 'plan')).toBe('free');
      expect(tier.stats()).toMatchObject({ misses: 2, remoteHits: 1, errors: 2 });
    });

    it("shares the cache with the application and other tiers, within the tenant's limit", async () => {
      const tenants = { acme: { limit: '64KiB' } };
      const { tier, cache, client } = await openTier(redis, { cache: { tenants } });
      const other = await createRedisTier(cache, client, { prefix: 'other', timeout: 20_000 });
      onTestFinished(() => other.close());
      cache.set('acme', 'plan', 'own');
      await other.set('acme', 'plan', 'other');
      await holdsCopy(other, 'acme', 'plan', 'other');
      expect(await tier.get('acme', 'plan')).toBe(undefined);
      await tier.clear('acme');
      await other.close();
      expect([...cache.entries('acme')]).toEqual([['plan', 'own']]);

      const keys = Array.from({ length: 200 }, (_, i) => `${i}`);
      await Promise.all(keys.map((key) => tier.set('acme', key, 'x'.repeat(1000))));
      await Promise.all(keys.map((key) => tier.get('acme', key)));
      expect(cache.stats('acme').bytes).toSatisfy((bytes) => bytes > 32_768 && bytes <= 65_536);
    });

    it('opens one connection to each server for any number of tenants, until it is closed', async () => {
      const tracked = async () =>
        (await onEachNode('INFO', 'clients')).map((info) => /tracking_clients:(\d+)/.exec(info)[1]);
      const { tier, cache, client } = await openTier(redis);
      for (let i = 0; i < 50; i++) await tier.tenant(`${i}`).fetch('plan', () => i);
      await eventually(async () => expect(new Set(await tracked())).toEqual(new Set('1')));

      const lastWrite = tier.set('acme', 'plan', 'pro');
      await Promise.all([tier.close(), tier.close()]);
      expect(await lastWrite).toBe(true);
      await eventually(async () => expect(new Set(await tracked())).toEqual(new Set('0')));
      await expect(tier.get('acme', 'plan')).rejects.toMatchObject({ code: 'ERR_MEMSHARE_CLOSED' });
      expect([await client.exists('memshare:acme:plan'), cache.set('a', 'b', 1)]).toEqual([
        1,
        true,
      ]);
    });

    it("is not upset by the client's own settings", async () => {
      const commandOptions = { typeMapping: { [RESP_TYPES.NUMBER]: String } };
      const own = { RESP: 3, commandOptions, disableOfflineQueue: true, minimizeConnections: true };
      const { tier } = await openTier(redis, { client: { ...own, clientSideCache: {} } });
      await tier.set('acme', 'plan', 'pro');
      await holdsCopy(tier, 'acme', 'plan', 'pro');
      expect(await tier.delete('acme', 'plan')).toBe(true);
    });

    it("logs in as the client's user, and rejects if that user may not track keys", async () => {
      const login = { username: 'app', password: 'test' };
      const client = { ...login, defaults: login };
      await onEachNode('ACL', 'SETUSER', 'app', 'reset', 'on', '>test', '~mine:*', '+@all');
      const { tier } = await openTier(redis, { client });
      await expect(tier.set('acme', 'plan', 'pro')).rejects.toThrow('NOPERM');
      await onEachNode('ACL', 'SETUSER', 'app', '-client');
      await expect(openTier(redis, { client })).rejects.toThrow('NOPERM');
    });

    it('has views of one tenant', async () => {
      const { tier } = await openTier(redis);
      const acme = tier.tenant('acme');
      await acme.set('a', 1);
      await tier.set('other', 'b', 3);
      expect([acme.id, await acme.get('a'), await acme.fetch('b', () => 2)]).toEqual([
        'acme',
        1,
        2,
      ]);
      expect(await acme.delete('a')).toBe(true);
      await acme.clear();
      expect([await tier.get('acme', 'b'), await tier.get('other', 'b')]).toEqual([undefined, 3]);
    });

    it('rejects wrong arguments, and tags, and changes nothing', async () => {
      const { tier } = await openTier(redis);
      await tier.set('acme', 'plan', 'free');
      for (const [call, code] of [
        [() => tier.set('acme', 'plan', 'pro', { tags: ['a'] }), 'UNKNOWN_OPTION'],
        [() => tier.fetch('acme', 'plan', () => 1, { tags: ['a'] }), 'UNKNOWN_OPTION'],
        [() => tier.fetch('acme', 'new', ({ addTags }) => addTags(['a'])), 'UNKNOWN_OPTION'],
        [
          () => tier.fetch('acme', 'new', ({ setTtl }) => setTtl(1, { sliding: true })),
          'UNKNOWN_OPTION',
        ],
        [() => tier.fetch('acme', 'plan', () => 1, { timeout: 0 }), 'OUT_OF_RANGE'],
        [() => tier.set('acme', 'plan', 'pro', { ttl: NaN }), 'OUT_OF_RANGE'],
        [() => tier.set('acme', 'plan', () => {}), 'UNSUPPORTED_VALUE'],
        [() => tier.get('acme', 1), 'INVALID_TYPE'],
        [() => tier.fetch('acme', 'plan'), 'INVALID_TYPE'],
        [() => tier.clear(), 'INVALID_TYPE'],
      ]) {
        await expect(call()).rejects.toMatchObject({ code: `ERR_MEMSHARE_${code}` });
      }
      expect(await tier.get('acme', 'plan')).toBe('free');
    });

    it('deletes from a Redis that is too full to write to', async () => {
      const { tier } = await openTier(redis);
      await tier.set('acme', 'plan', 'free');
      await onEachNode('CONFIG', 'SET', 'maxmemory', 1);
      onTestFinished(() => onEachNode('CONFIG', 'SET', 'maxmemory', 0));
      await expect(tier.set('acme', 'plan', 'pro')).rejects.toThrow('OOM');
      expect(await tier.delete('acme', 'plan')).toBe(true);
    });

    it('takes the placeholder of a delete as a plain miss', async () => {
      const { tier, client, errors } = await openTier(redis);
      await client.set('memshare:acme:plan', Buffer.from('ff4d535200', 'hex'));
      expect([await tier.get('acme', 'plan'), errors]).toEqual([undefined, []]);
    });

    it('leaves Redis nothing to remember of misses, hits, or keys that are gone', async () => {
      const { tier } = await openTier(redis);
      for (let i = 0; i < 20; i++) {
        await tier.get('acme', `absent ${i}`);
        await tier.fetch('acme', `nowhere ${i}`, () => undefined);
        await tier.fetch('acme', `failed ${i}`, () => Promise.reject(1)).catch(() => {});
        await tier.fetch('acme', `kept ${i}`, () => i);
        await tier.set('acme', `expired ${i}`, i, { ttl: 1 });
        await tier.delete('acme', `deleted ${i}`);
        for (const kind of ['kept', 'expired', 'deleted']) await tier.get('acme', `${kind} ${i}`);
      }
      for (const node of redis.nodes ?? [redis]) {
        expect(await figureOf(node, 'tracking_total_keys')).toBe(0);
      }
    });

    it("hears nothing of its own writes or of other prefixes', and makes no tenant for a peer's", async () => {
      const { tier, cache, client } = await openTier(redis);
      await tier.set('acme', 'plan', 'pro');
      // The braces put both keys on one server, so the second is told last.
      await client.set('memshared:{a}', '');
      await client.set('memshare:globex:{a}', '');
      await eventually(() => expect(tier.stats().invalidations).toBe(1));
      expect(cache.tenants()).not.toContain('globex');
    });

    it.each([
      ['acme', 'plan', 'acme:plan', '027072c3b6f09f9880aa80ebd9', 'prö😀'],
      ['', '100%\ud800', ':100%25%uD800', '03ff0052fb9a08', Buffer.from([255, 0])],
      ['acme', 'loaded', 'acme:loaded', '050015014119816181671190469a', new Map([[1, /a/g]])],
      [
        'acme',
        'rows',
        'acme:rows',
        '05010c00826964816e1202100041070200000000000000100006000000000000e0bf0117169e0b',
        [
          { id: 1, n: 2n },
          { id: -0.5, n: null },
        ],
      ],
      [
        'acme::eu',
        'user:{1}',
        'acme%3A%3Aeu:user%3A%7B1%7D',
        '050126008573656174738573696e636585726f6c657310004514000000000000000016018161708e5499',
        { seats: 5, since: new Date(0), roles: new Set(['a']) },
      ],
    ])('reads %j and %j as a released tier wrote them', async (tenant, key, name, hex, value) => {
      const { tier, client } = await openTier(redis);
      await client.set(`memshare:${name}`, Buffer.from(`ff4d53520101${hex}`, 'hex'));
      expect(await tier.fetch(tenant, key, expect.unreachable)).toStrictEqual(value);
      await holdsCopy(tier, tenant, key, value);
    });

    describe('fetch', () => {
      const hears = (tier) =>
        eventually(() => expect(tier.stats().invalidations).toBeGreaterThan(0));

      it('loads once for all its callers, and stores the result for other processes', async () => {
        const [{ tier, client }, { tier: peer }] = [await openTier(redis), await openTier(redis)];
        const loader = slowLoader();
        const fetch = () => tier.fetch('acme', 'plan', loader, { ttl: 600_000 });
        const early = [fetch(), fetch()];
        await loader.started();
        const late = fetch();
        loader.finish(0);
        expect(await Promise.all([...early, late])).toEqual([0, 0, 0]);
        expect(await peer.fetch('acme', 'plan', loader)).toBe(0);
        expect(loader).toHaveBeenCalledOnce();
        expect(await client.pTTL('memshare:acme:plan')).toBeGreaterThan(500_000);
      });

      it.each([
        ['its own set', ({ tier }) => tier.set('acme', 'plan', 'new'), 'new'],
        ['its own delete', ({ tier }) => tier.delete('acme', 'plan')],
        ['its own clear', ({ tier }) => tier.clear('acme')],
        ["a peer's set", ({ peer }) => peer.set('acme', 'plan', 'new'), 'new'],
        [
          "a peer's delete",
          ({ tier, peer }) => peer.delete('acme', 'plan').then(() => hears(tier)),
        ],
      ])('does not store its result over %s', async (_, change, value) => {
        const [{ tier }, { tier: peer }] = [await openTier(redis), await openTier(redis)];
        const loader = slowLoader();
        const fetched = tier.fetch('acme', 'plan', loader);
        await loader.started();
        await change({ tier, peer });
        loader.finish('old');
        expect([await fetched, await tier.get('acme', 'plan')]).toEqual(['old', value]);
      });

      it('stores nothing after an error, undefined or setTtl(0)', async () => {
        const { tier } = await openTier(redis);
        const fetch = (loader) => tier.fetch('acme', 'plan', loader);
        await expect(fetch(() => Promise.reject(new Error('down')))).rejects.toThrow('down');
        expect(await fetch(() => undefined)).toBe(undefined);
        expect(await fetch(({ setTtl }) => (setTtl(0), 'once'))).toBe('once');
        expect(await fetch(() => 'pro')).toBe('pro');
      });

      it('replaces or removes the value on forceRefresh', async () => {
        const { tier } = await openTier(redis);
        await tier.set('acme', 'plan', 'free');
        for (const value of ['pro', undefined]) {
          await tier.get('acme', 'plan');
          await tier.fetch('acme', 'plan', () => value, { forceRefresh: true });
          expect(await tier.get('acme', 'plan')).toBe(value);
        }
      });

      it('fails all callers of a load at its timeout, drops its result, and starts afresh', async () => {
        const { tier } = await openTier(redis);
        const loader = slowLoader();
        const patient = tier.fetch('acme', 'plan', loader);
        await loader.started();
        const hasty = tier.fetch('acme', 'plan', loader, { timeout: 1 });
        for (const { reason } of await Promise.allSettled([patient, hasty])) {
          expect(reason).toMatchObject({ name: 'TimeoutError', code: 'ERR_MEMSHARE_TIMEOUT' });
        }
        expect(loader.mock.calls[0][0].signal.aborted).toBe(true);
        loader.finish('late');
        expect(await tier.fetch('acme', 'plan', () => 'pro')).toBe('pro');
        expect(await tier.get('acme', 'plan')).toBe('pro');
      });

      it("starts another load once a caller's signal has timed out, though others still wait", async () => {
        const { tier } = await openTier(redis);
        const loader = slowLoader();
        const patient = tier.fetch('acme', 'plan', loader);
        await loader.started();
        const hasty = tier.fetch('acme', 'plan', loader, { signal: AbortSignal.timeout(1) });
        await expect(hasty).rejects.toMatchObject({ name: 'TimeoutError' });
        expect(await tier.fetch('acme', 'plan', () => 'pro')).toBe('pro');
        loader.finish('late');
        expect([await patient, await tier.get('acme', 'plan')]).toEqual(['late', 'pro']);
      });

      it('gives the value in Redis while a forced load hangs', async () => {
        const { tier } = await openTier(redis);
        await tier.set('acme', 'plan', 'free');
        const loader = slowLoader();
        const forced = tier.fetch('acme', 'plan', loader, { forceRefresh: true });
        expect(await tier.fetch('acme', 'plan', expect.unreachable)).toBe('free');
        loader.finish('pro');
        expect([await forced, await tier.get('acme', 'plan')]).toEqual(['pro', 'pro']);
      });

      it('does not let a caller who comes after a change join an earlier load', async () => {
        const { tier } = await openTier(redis);
        const loader = slowLoader();
        const early = tier.fetch('acme', 'plan', loader);
        await loader.started();
        await onEachNode('FLUSHALL');
        await hears(tier);
        expect(await tier.fetch('acme', 'plan', () => 'new')).toBe('new');
        loader.finish('old');
        expect(await early).toBe('old');
      });

      it('puts one listener on a signal that many calls share, and leaves nothing in the cache', async () => {
        const { tier, cache } = await openTier(redis);
        const { signal } = new AbortController();
        const fetch = (_, i) => tier.fetch('acme', `${i}`, () => i, { signal });
        const fetches = Array.from({ length: 20 }, fetch);
        expect(getEventListeners(signal, 'abort')).toHaveLength(1);
        await Promise.all(fetches);
        expect([getEventListeners(signal, 'abort'), cache.stats().sets]).toEqual([[], 0]);
      });

      it('replaces a value whose local copy can no longer be decoded', async () => {
        const refused = new Set();
        const decode = (href) => (refused.has(href) ? expect.unreachable() : new URL(href));
        const url = { class: URL, encode: ({ href }) => href, decode };
        const { tier } = await openTier(redis, { cache: { types: { url } } });
        const [old, fresh] = [new URL('file:///a'), new URL('file:///b')];
        await tier.set('acme', 'home', old);
        await holdsCopy(tier, 'acme', 'home', old);
        refused.add(old.href);
        expect(await tier.fetch('acme', 'home', () => fresh)).toEqual(fresh);
        expect(await tier.get('acme', 'home')).toEqual(fresh);
      });

      it('aborts a load when its last caller leaves, and then starts afresh', async () => {
        const { tier } = await openTier(redis);
        const loader = slowLoader();
        const callers = [new AbortController(), new AbortController()];
        const waits = callers.map(({ signal }) => tier.fetch('acme', 'plan', loader, { signal }));
        await loader.started();
        for (const [i, caller] of callers.entries()) {
          expect(loader.mock.calls[0][0].signal.aborted).toBe(false);
          caller.abort(new Error('left'));
          await expect(waits[i]).rejects.toThrow('left');
        }
        expect(loader.mock.calls[0][0].signal.aborted).toBe(true);
        expect(await tier.fetch('acme', 'plan', () => 'pro')).toBe('pro');
      });
    });

    it.each([
      ['is left out', undefined],
      ['throws', () => expect.unreachable()],
      ['rejects', () => Promise.reject(1)],
    ])('warns once if onError %s', async (_, onError) => {
      const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
      onTestFinished(() => warn.mockRestore());
      const { tier } = await openTier(redis, { onError });
      await (await connect(redis)).set('memshare:acme:plan', 'foreign');
      for (let i = 0; i < 3; i++) expect(await tier.get('acme', 'plan')).toBe(undefined);
      expect(warn.mock.calls).toMatchObject([[{ code: 'MEMSHARE_REDIS_FAILED' }]]);
    });
  });
});

it('has an example that runs', async () => {
  const args = ['examples/redis-tier/main.mjs'];
  const { stdout, stderr } = await promisify(execFile)(process.execPath, args, { cwd: checkout });
  expect(stdout).toMatch(/'free'.*\n.*'free'.*\n.*'pro'/);
  expect(stderr).toBe('');
});
