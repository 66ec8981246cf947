/** The handlers under Next.js's own caching classes, with no server. */
import { randomUUID } from 'node:crypto';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { Memshare } from 'memshare';
import { clusterBus } from 'memshare/bus';
import { createCacheHandler, createUseCacheHandler } from 'memshare/next';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { EXACT_TAGS } from '../../src/adapters/next/revalidations.js';
import {
  fetchValue,
  newProcess,
  now,
  pageValue,
  PREVIEW_ID,
  readUseCache,
  startInstance,
  stopTime,
  useCacheEntry,
  writeBuild,
} from '../next/instances.js';
import { seedCount } from '../support/seeds.js';

const MAX = { expire: 31_536_000 };
const ON_DEMAND = { 'x-prerender-revalidate': PREVIEW_ID };
const BUILT = { '/app/a': ['a'], '/app/b': ['b'], '/route/a': ['a'], '/pages/a': [] };

function openCache(options = {}) {
  const cache = new Memshare({ capacity: '4MiB', ...options });
  onTestFinished(() => cache.close());
  return cache;
}

function start(build = writeBuild(BUILT), cacheOptions = {}) {
  const cache = openCache(cacheOptions);
  return { ...startInstance(build, { cache }), cache, evictAll: () => cache.local.clear('next') };
}

/** Two instances of one build, on a bus. */
function startPair(build = writeBuild(BUILT)) {
  const channel = randomUUID();
  return [0, 1].map(() => {
    const bus = clusterBus({ channel });
    return { ...start(build, { bus }), bus };
  });
}

/** Next.js's handlers round a revalidation's time to a millisecond. */
function tickingTime() {
  const advance = stopTime();
  const read = performance.now.getMockImplementation();
  performance.now.mockImplementation(() => (advance(0.002), read()));
  return advance;
}

describe("beside Next.js's own handlers", () => {
  const tags = fc.subarray(['a', 'b', '_N_T_/app/a', '_N_T_/route/new']);
  const path = fc.constantFrom(...Object.keys(BUILT), '/app/new', '/route/new', '/pages/gone');
  const key = fc.constantFrom('built', 'new');
  const lifetime = fc.constantFrom([false], [5], [5, 20]);
  const durations = fc.constantFrom(undefined, {}, { expire: 0 }, { expire: 10 }, MAX);
  const call = (name, ...args) => fc.tuple(fc.constant(name), ...args);
  const calls = fc.oneof(
    { arbitrary: call('get', path), weight: 4 },
    { arbitrary: call('set', path, tags, lifetime), weight: 2 },
    call('setNull', path),
    { arbitrary: call('getFetch', key, tags, tags), weight: 2 },
    call('setFetch', key),
    { arbitrary: call('getUse', key), weight: 2 },
    call('setUse', key, tags, fc.constantFrom(0, 5, 900), fc.constantFrom(-1, 0, 3600)),
    call('getExpiration', tags),
    call('revalidate', tags, durations),
    call('wait', fc.constantFrom(3, 12)),
  );

  const CALLS = {
    get: ({ request }, _, path) => request().get(path),
    set: ({ request }, text, path, tags, [revalidate, expire]) =>
      request().set(path, pageValue(path, text, tags), { revalidate, expire }),
    setNull: ({ request }, _, path) => request().set(path, null),
    getFetch: ({ request }, _, ...args) => request().getFetch(...args),
    setFetch: ({ request }, text, key) => request().setFetch(key, fetchValue(text, 10)),
    getUse: ({ useCache }, _, key) => readUseCache(useCache, key),
    setUse: ({ useCache }, text, key, tags, revalidate, expire) =>
      useCache.set(key, Promise.resolve(useCacheEntry(text, { tags, revalidate, expire }))),
    getExpiration: async ({ useCache }, _, tags) => Math.round(await useCache.getExpiration(tags)),
    revalidate: async ({ revalidate }, _, ...args) => void (await revalidate(...args)),
    wait() {},
  };

  it('give the same answers to random calls', async () => {
    const advance = stopTime();
    const property = fc.asyncProperty(fc.array(calls, { minLength: 80 }), async (sequence) => {
      const extras = { fetches: ['built'], notFound: ['/pages/gone'], date: now() - 1000 };
      const own = startInstance(writeBuild(BUILT, extras));
      const ours = start(writeBuild(BUILT, extras));
      // Next.js's handler dates a built fetch anew when it first reads it with a tag.
      await own.request().getFetch('built');
      for (const [step, [name, ...args]] of sequence.entries()) {
        advance(name === 'wait' ? args[0] : 0.007);
        const expected = await CALLS[name](own, `text ${step}`, ...args);
        expect(await CALLS[name](ours, `text ${step}`, ...args), `${step}`).toEqual(expected);
      }
    });
    await fc.assert(property, { seed: 1, numRuns: seedCount(40, 200) });
  });
});

describe('a built page', () => {
  it('is read from the files once, and nothing is written to them', async () => {
    const build = writeBuild(BUILT);
    const files = () => readdirSync(join(build.serverDistDir, '..'), { recursive: true });
    const before = files();
    const { visit, render, request, cache } = start(build);
    expect([await visit('/app/a'), await visit('/app/a')]).toEqual(['built', 'built']);
    expect(cache.stats('next')).toMatchObject({ entries: 1, hits: 1 });
    await render('/app/new', 'new');
    await request().setFetch('key', fetchValue('new'));
    expect(files()).toEqual(before);
  });

  it.each([
    ['never read', false],
    ['evicted', true],
  ])('is not fresh after a revalidation, when %s', async (_, isRead) => {
    const advance = tickingTime();
    const { visit, revalidate, evictAll } = start();
    if (isRead) await Promise.all(['/app/a', '/app/b'].map(visit));
    await revalidate(['a']);
    await revalidate(['b'], { expire: 60 });
    evictAll();
    expect([await visit('/app/a'), await visit('/app/b')]).toEqual(['render', 'stale built']);
    advance(61);
    expect(await visit('/app/b')).toBe('render');
  });

  it('is revalidated even if its file is dated in the future', async () => {
    tickingTime();
    const { visit, revalidate } = start(writeBuild(BUILT, { date: now() + 3_600_000 }));
    await revalidate(['a']);
    await revalidate(['b'], MAX);
    expect([await visit('/app/a'), await visit('/app/b')]).toEqual(['render', 'stale built']);
  });

  it('does not return once a newer version is evicted, and nor does a built fetch or 404', async () => {
    const build = writeBuild(BUILT, { fetches: ['key'], notFound: ['/pages/gone'] });
    const { visit, render, request, evictAll } = start(build);
    expect(await visit('/pages/gone')).toBe('404');
    expect((await request().getFetch('key')).value.data.body).toBe('built');
    for (const path of ['/pages/a', '/pages/gone']) await render(path, 'newer');
    await render('/app/a', null);
    await request().setFetch('key', fetchValue('newer'));
    const visitAll = () => Promise.all(['/pages/a', '/pages/gone', '/app/a'].map(visit));
    expect(await visitAll()).toEqual(['newer', 'newer', '404']);
    evictAll();
    expect(await visitAll()).toEqual(['render', 'render', 'render']);
    expect(await request().getFetch('key')).toBeNull();
  });

  it('returns after an eviction if its only render failed', async () => {
    const { request, visit, evictAll } = start();
    const { get, set } = request();
    await set('/app/a', (await get('/app/a')).value, { revalidate: 3 });
    evictAll();
    expect(await visit('/app/a')).toBe('built');
  });

  it('is rendered again after a clear, and kept if that fails', async () => {
    const build = writeBuild({ ...BUILT, '/pages/[id]': [] }, { notFound: ['/pages/gone'] });
    const { request, visit, cache } = start(build);
    cache.clear();
    expect([await visit('/app/a'), await visit('/pages/gone')]).toEqual(['render', 'render']);
    expect(await visit('/pages/[id]')).toBe('built');
    expect((await request().get('/app/a')).value.html).toBe('built');
  });
});

describe('a revalidation during a render', () => {
  it.each([
    ['expires', undefined, 'render', null],
    ['makes stale', MAX, 'stale old', { isStale: true }],
  ])('%s its result', async (_, durations, page, fetched) => {
    tickingTime();
    const { request, revalidate, visit, render } = start();
    const { get, set, getFetch, setFetch } = request();
    await Promise.all([get('/app/new'), get('/app/other'), getFetch('key', ['a'])]);
    await revalidate(['a'], durations);
    await set('/app/new', pageValue('/app/new', 'old', ['a']));
    await set('/app/other', pageValue('/app/other', 'other', ['b']));
    await setFetch('key', fetchValue('old'));
    expect([await visit('/app/new'), await visit('/app/other')]).toEqual([page, 'other']);
    const entry = await request().getFetch('key', ['a']);
    expect(entry && { isStale: entry.isStale }).toEqual(fetched);
    await render('/app/new', 'new', ['a']);
    expect(await visit('/app/new')).toBe('new');
  });

  it('stores nothing that a clear overtook', async () => {
    tickingTime();
    const { request, useCache, cache } = start();
    const { get, set } = request();
    const entry = useCacheEntry('old');
    await get('/app/new');
    cache.clear('next');
    await set('/app/new', pageValue('/app/new', 'old'));
    await useCache.set('key', Promise.resolve(entry));
    expect(cache.stats('next').entries).toBe(0);
  });

  it.each([
    ['first', false],
    ['last', true],
  ])('keeps the page of res.revalidate when an earlier render ends %s', async (_, endsLast) => {
    tickingTime();
    const { request, visit } = start();
    const renders = [
      [request(), 'earlier'],
      [request(ON_DEMAND), 'demanded'],
    ];
    for (const [{ get }] of renders) await get('/pages/a');
    if (endsLast) renders.reverse();
    for (const [{ set }, text] of renders) await set('/pages/a', pageValue('/pages/a', text));
    expect(await visit('/pages/a')).toBe('demanded');
  });
});

describe('with a bus', () => {
  it('takes both kinds of revalidation to an instance that never read the page', async () => {
    const advance = stopTime();
    const [here, there] = startPair();
    await there.request().setFetch('key', fetchValue('old', 900));
    await there.useCache.set('key', Promise.resolve(useCacheEntry('old', { tags: ['b'] })));
    advance(0.01);
    await here.revalidate(['a']);
    await here.revalidate(['b'], { expire: 60 });
    await here.bus.flush();
    expect(await there.visit('/route/a')).toBe('render');
    expect(await there.visit('/app/b')).toBe('stale built');
    expect(await there.request().getFetch('key', [], ['a'])).toBeNull();
    expect(await there.request().getFetch('key', ['b'])).toMatchObject({ isStale: true });
    expect(await readUseCache(there.useCache, 'key')).toMatchObject({ revalidate: -1 });
    advance(61);
    expect(await there.visit('/app/b')).toBe('render');
    expect(await readUseCache(there.useCache, 'key')).toBeUndefined();
    expect(here.bus.stats().sent).toBe(2);
  });

  it('sends res.revalidate, and no other render', async () => {
    const [here, there] = startPair(writeBuild(BUILT, { notFound: ['/pages/gone'] }));
    await there.render('/pages/new', 'old');
    const paths = ['/pages/a', '/pages/new', '/pages/gone'];
    const renderAll = async (headers) => {
      for (const path of paths) await here.render(path, 'new', [], headers);
      await here.bus.flush();
      return Promise.all(paths.map(there.visit));
    };
    expect(await renderAll({ 'x-prerender-revalidate': 'wrong' })).toEqual(['built', 'old', '404']);
    expect(await renderAll(ON_DEMAND)).toEqual(['render', 'render', 'render']);
    expect(await Promise.all(paths.map(here.visit))).toEqual(['new', 'new', 'new']);
  });

  it("reaches a handler of Next.js's that is still in use", async () => {
    tickingTime();
    const [here, there] = startPair();
    await there.ownUseCache.set('key', Promise.resolve(useCacheEntry('old', { tags: ['a'] })));
    await here.revalidate(['a']);
    await here.bus.flush();
    expect(await there.ownUseCache.get('key')).toBeUndefined();
  });

  it("takes the app's own invalidateTag for a revalidation", async () => {
    const [here, there] = startPair();
    here.cache.invalidateTag('next', 'a');
    here.cache.invalidateTag('other', 'b');
    await here.bus.flush();
    for (const { visit } of [here, there]) {
      expect([await visit('/app/a'), await visit('/app/b')]).toEqual(['render', 'built']);
    }
  });
});

describe('memory', () => {
  it('holds a bounded number of tags, loses no revalidation, and spares other built pages', async () => {
    const { revalidate, visit, render, useCache, ownUseCache, tagsManifest } = start(
      writeBuild({ ...BUILT, '/app/c': ['c'] }),
    );
    await render('/app/new', 'old', ['early']);
    for (const handler of [useCache, ownUseCache]) {
      await handler.set('key', Promise.resolve(useCacheEntry('old', { tags: ['early'] })));
    }
    await revalidate(['a', 'early']);
    await revalidate(['b'], MAX);
    for (let batch = 0; batch < 100; batch++) {
      await revalidate(Array.from({ length: 1000 }, (_, i) => `tag ${batch} ${i}`));
      expect(tagsManifest.size).toBeLessThan(2 * EXACT_TAGS + 20);
    }
    const paths = ['/app/a', '/app/b', '/app/c', '/app/new'];
    expect(await Promise.all(paths.map(visit))).toEqual([
      'render',
      'stale built',
      'built',
      'render',
    ]);
    expect([await useCache.get('key'), await ownUseCache.get('key')]).toEqual([
      undefined,
      undefined,
    ]);
    await render('/app/new', 'new', ['early']);
    expect(await visit('/app/new')).toBe('new');
  });

  it('keeps nothing on the heap for a page that was not built', async () => {
    const { render, visit, tagsManifest, lifetimes, cache } = start();
    for (let i = 0; i < 1000; i++) {
      await render(`/app/${i}`, 'x'.repeat(4000), [`tag ${i}`]);
      await visit(`/app/${i}`);
    }
    expect([tagsManifest.size, lifetimes.size]).toEqual([0, 1]);
    expect(cache.stats().evictions).toBeGreaterThan(0);
  });
});

describe('values', () => {
  it("keep the JSON of a page's data and of a redirect", async () => {
    const { request } = start();
    const price = new (class {
      cents = 1999;
      toJSON = () => '$19.99';
    })();
    const props = { price, link: new URL('https://example.com/'), date: new Date(0) };
    await request().set('/pages/a', { ...pageValue('/pages/a', 'é😀'), pageData: props });
    await request().set('/pages/b', { kind: 'REDIRECT', props });
    const json = JSON.parse(JSON.stringify(props));
    const page = (await request().get('/pages/a')).value;
    expect(page).toMatchObject({ html: 'é😀', pageData: json });
    expect((await request().get('/pages/b')).value).toEqual({ kind: 'REDIRECT', props: json });
  });

  it('include images', async () => {
    newProcess();
    const handler = new (createCacheHandler({ cache: openCache() }))({});
    const value = { kind: 'IMAGE', buffer: Buffer.from('png'), etag: 'e', revalidate: 60 };
    expect(await handler.get('key', { kind: 'IMAGE' })).toBeNull();
    await handler.set('key', value, {});
    expect((await handler.get('key', { kind: 'IMAGE' })).value).toStrictEqual(value);
  });

  it('too large for the cache are rendered each time', async () => {
    const { render, visit } = start();
    await render('/app/a', 'x'.repeat(2 ** 20));
    expect(await visit('/app/a')).toBe('render');
  });
});

describe("'use cache'", () => {
  it('waits for the latest set of its key', async () => {
    const { useCache } = start();
    const resolvers = [];
    const sets = [0, 1].map(() => useCache.set('key', new Promise((r) => resolvers.push(r))));
    resolvers[0](useCacheEntry('first'));
    await sets[0];
    const reading = readUseCache(useCache, 'key');
    resolvers[1](useCacheEntry('second'));
    expect((await reading).value).toBe('second');
  });

  it('keeps the old entry when a new one fails', async () => {
    const { useCache } = start();
    await useCache.set('key', Promise.resolve(useCacheEntry('old')));
    const value = new ReadableStream({ pull: (controller) => controller.error(new Error('cut')) });
    await useCache.set('key', Promise.resolve(useCacheEntry('', { value })));
    const setting = useCache.set('key', Promise.reject(new Error('failed')));
    const reading = readUseCache(useCache, 'key');
    await expect(setting).rejects.toThrow('failed');
    expect((await reading).value).toBe('old');
  });

  it('takes keys of any length, and any number of tags', async () => {
    const { useCache } = start();
    const tags = Array.from({ length: 5000 }, (_, i) => `tag ${i}`);
    const keys = ['a', 'b'].map((end) => 'k'.repeat(100_000) + end);
    for (const key of keys) {
      await useCache.set(key, Promise.resolve(useCacheEntry(key.at(-1), { tags })));
    }
    expect(await readUseCache(useCache, keys[0])).toMatchObject({ value: 'a', tags });
  });
});

describe("the app's own cache", () => {
  const codec = { encode: () => Buffer.from('lost'), decode: () => 'lost' };

  it.each([
    { ttl: 10, sliding: true },
    { tenantDefaults: { ttl: 10 } },
    { codec },
    { compress: true },
  ])('holds pages whatever its settings (%#)', async (settings) => {
    let timeMs = 0;
    const { render, visit, cache } = start(undefined, { ...settings, clock: () => timeMs });
    await render('/app/new', 'new');
    timeMs += 60_000;
    expect(await visit('/app/new')).toBe('new');
    expect(cache.stats('next').entries).toBe(1);
  });

  it('serves no page from a snapshot, which may be of another build', async () => {
    const before = start();
    await before.render('/app/a', 'last build');
    const file = join(writeBuild().serverDistDir, 'snapshot');
    await before.cache.save(file);
    const after = start();
    expect(await after.cache.restore(file)).toMatchObject({ entries: 1 });
    expect(await after.visit('/app/a')).toBe('built');
  });
});

describe('a process', () => {
  it('has one cache, however often the modules load', async () => {
    newProcess();
    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => warn.mockRestore());
    const options = () => ({ capacity: '1MiB', onRemove() {} });
    await new (createCacheHandler(options()))().set('key', fetchValue('one'), {});
    await createUseCacheHandler(options()).set('key', Promise.resolve(useCacheEntry('two')));
    vi.resetModules();
    const again = await import('memshare/next');
    const get = (more) =>
      new (again.createCacheHandler({ ...options(), ...more }))().get('key', { kind: 'FETCH' });
    expect((await get()).value).toEqual(fetchValue('one'));
    expect((await readUseCache(again.createUseCacheHandler(options()), 'key')).value).toBe('two');
    expect(await get({ tenant: 'other' })).toBeNull();
    expect(warn).not.toHaveBeenCalled();

    expect(await get({ capacity: '2MiB' })).not.toBeNull();
    expect(warn.mock.calls).toMatchObject([[{ code: 'MEMSHARE_OPTIONS_IGNORED' }]]);
  });

  it.each([
    ['NEXT_PHASE', 'phase-production-build'],
    ['__NEXT_DEV_SERVER', '1'],
  ])("keeps Next.js's own handlers with %s, and leaves the bus unused", (name, value) => {
    newProcess();
    vi.stubEnv(name, value);
    onTestFinished(() => vi.unstubAllEnvs());
    const options = { capacity: '1MiB', bus: clusterBus({ channel: randomUUID() }) };
    expect(createCacheHandler(options).name).toBe('FileSystemCache');
    expect(createUseCacheHandler(options)).toHaveProperty('updateTags');
    expect(options.bus.stats().isInTouch).toBe(false);
  });
});
