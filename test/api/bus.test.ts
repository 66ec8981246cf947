/** The cache's side of the bus. `test/bus/` has the bus's own. */
import { connect } from 'memshare/threads';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { manualBus } from '../support/manual-bus.js';
import { copy } from '../snapshot/helpers.js';
import {
  captureWarnings,
  errorOf,
  fail,
  fill,
  flood,
  nextTurn,
  setUp,
  slowLoader,
} from './helpers.js';

const KEY = { kind: 'key', tenant: 'a', key: 'k' };
const LONG_TAG = 't'.repeat(99);
const REMOVALS = [
  [KEY, (cache) => cache.delete('a', 'k')],
  [KEY, (cache) => cache.touch('a', 'k', 0)],
  [{ kind: 'tag', tenant: 'a', tag: LONG_TAG }, (cache) => cache.invalidateTag('a', LONG_TAG)],
  [{ kind: 'clear', tenant: 'a' }, (cache) => cache.clear('a')],
  [{ kind: 'all' }, (cache) => cache.clear()],
] as const;

function open(busOptions = {}, options = {}) {
  const bus = manualBus(busOptions);
  return { bus, ...setUp({ bus, ...options }) };
}

describe.each(REMOVALS)('%o', (removal, remove) => {
  test('travels even if nothing is there, but not through local', () => {
    const { cache, bus } = open();
    remove(cache);
    cache.set('a', 'k', 1, { tags: [LONG_TAG] });
    remove(cache.local);
    expect([bus.sent, cache.has('a', 'k')]).toEqual([[removal], false]);
  });

  test('travels from a reader thread', async () => {
    const { bus } = open({}, { shareAs: 'travels' });
    using connected = await connect('travels');
    await remove(connected);
    expect(bus.sent).toEqual([removal]);
  });

  test('when heard, overtakes a load and a restore, and travels no further', async () => {
    const { cache, bus } = open();
    const saved = setUp().cache;
    for (const each of [cache, saved]) each.set('a', 'k', 'old', { tags: [LONG_TAG] });
    const load = slowLoader();
    const call = cache.fetch('a', 'k', load, { forceRefresh: true });
    const restore = cache.restore.bind(cache);
    cache.restore = (source) => [restore(source), bus.hear(removal)][0];
    await copy(saved, cache);
    load.resolve('loaded');
    expect([await call, cache.has('a', 'k'), bus.sent]).toEqual(['loaded', false, []]);
  });
});

test('removeTenant travels, and takes the settings where it arrives', () => {
  const { cache, bus } = open({}, { tenants: { b: { reserved: 100 } } });
  cache.removeTenant('a');
  bus.hear({ kind: 'tenant', tenant: 'b' });
  expect([bus.sent, cache.tenants()]).toEqual([[{ kind: 'tenant', tenant: 'a' }], []]);
});

test.each([false, true])('with sets: %s, no load, eviction or expiry travels', async (sets) => {
  const { cache, bus, time } = open({ sets });
  cache.set('a', 'k', 1, { ttl: 1 });
  cache.set('a', 'k', undefined);
  expect(() => cache.set('a', 'k', fail)).toThrow();
  expect(bus.sent.splice(0)).toEqual(sets ? [KEY, KEY] : []);
  for (const load of [() => undefined, ({ setTtl }) => (setTtl(0), 1), () => 1])
    await cache.fetch('a', 'k', load);
  cache.touch('a', 'k', 5);
  time.now = 10;
  cache.get('a', 'k');
  flood({ stats: () => cache.stats(), set: cache.local.set }, 'a');
  cache.tenant('a').local.set('k', 1);
  expect([bus.sent, cache.stats().evictions > 0]).toEqual([[], true]);
});

describe('while cut off', () => {
  test('every kind of read misses, and the entries stay', async () => {
    const { cache, bus, time } = open();
    await cache.fetch('a', 'stale', () => 'old', { ttl: 1, staleIfError: 99 });
    cache.set('a', 'k', { n: 1 });
    cache.getFrozen('a', 'k');
    time.now = 5;
    bus.cutOff();
    for (const read of ['get', 'getFrozen', 'peek', 'remainingTtl', 'info'])
      expect(cache[read]('a', 'k')).toBeUndefined();
    expect([cache.has('a', 'k'), ...cache.keys('a'), ...cache.entries('a')]).toEqual([false]);
    const options = { staleIfError: 99, staleWhileRevalidate: 99 };
    for (const key of ['k', 'stale'])
      await expect(cache.fetch('a', key, fail, options)).rejects.toThrow('boom');
    expect(cache.stats().bus).toEqual({ isInTouch: false });
    bus.prove();
    expect(cache.get('a', 'k')).toEqual({ n: 1 });
  });

  test('an entry that touch reports absent does not come back', () => {
    const { cache, bus } = open();
    cache.set('a', 'k', 1);
    bus.cutOff();
    expect(cache.touch('a', 'k', 5)).toBe(false);
    bus.prove();
    expect([cache.has('a', 'k'), bus.sent]).toEqual([false, []]);
  });

  test('callers share a load only for maxLag', async () => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    const { cache } = open({ maxLag: 100 });
    vi.advanceTimersByTime(100);
    const load = slowLoader();
    const calls = [cache.fetch('a', 'k', load)];
    vi.advanceTimersByTime(99);
    calls.push(cache.fetch('a', 'k', fail));
    vi.advanceTimersByTime(1);
    calls.push(cache.fetch('a', 'k', () => 'new'));
    load.resolve('old');
    expect(await Promise.all(calls)).toEqual(['old', 'old', 'new']);
  });

  test('a reader thread misses too, with no word from the owner', async () => {
    const { cache, bus } = open({}, { shareAs: 'cut off' });
    cache.set('a', 'k', 'old');
    using connected = await connect('cut off');
    const reads = () =>
      ['get', 'getFrozen', 'peek', 'remainingTtl'].map((read) => connected[read]('a', 'k'));
    expect(reads()).toEqual(['old', 'old', 'old', Infinity]);
    const uptime = vi.spyOn(process, 'uptime').mockReturnValue(process.uptime() + 1e6);
    expect(reads()).toEqual(Array(4).fill(undefined));
    uptime.mockRestore();
    bus.cutOff();
    expect(await connected.fetch('a', 'k', () => 'new')).toBe('new');
    expect(reads()).toEqual(Array(4).fill(undefined));
    bus.prove();
    expect(reads()).toEqual(['new', 'new', 'new', Infinity]);
  });
});

test('fetchMany gets no result from before an invalidation of a tag that is added late', async () => {
  const { cache, bus } = open();
  const load = slowLoader();
  void cache.fetch('a', 'k', load);
  bus.hear({ kind: 'tag', tenant: 'a', tag: 't' });
  const call = cache.fetchMany(
    'a',
    ['k', 'other'],
    (keys) => new Map(keys.map((key) => [key, 'new'])),
  );
  load.mock.calls[0][0].addTags(['t']);
  load.resolve('old');
  expect(await call).toEqual(['new', 'new']);
});

test("an invalidation of the old entry's tag that is heard late still takes the refreshed value", async () => {
  const { cache, bus } = open();
  cache.set('a', 'k', 'old', { tags: ['t'] });
  await cache.fetch('a', 'k', () => 'overtaken', { forceRefresh: true });
  bus.hear({ kind: 'tag', tenant: 'a', tag: 't' });
  expect(cache.has('a', 'k')).toBe(false);
});

test('a restore waits for the first contact, and heeds what is removed meanwhile', async () => {
  const { cache, bus } = open();
  const saved = setUp().cache;
  fill(saved, 'a', 2);
  bus.ready = async () => {
    cache.delete('a', 'k0');
    for (let turn = 0; turn < 20; turn++) await nextTurn();
    bus.hear({ kind: 'all', isFirstContact: true });
  };
  await copy(saved, cache);
  expect([...cache.keys('a')]).toEqual(['k1']);
});

test('close leaves the bus, and what arrives later is ignored', () => {
  const { cache, bus } = open();
  cache.close();
  bus.hear(KEY);
  expect(bus.hasLeft).toBe(true);
});

test('bad options leave the bus free for another cache', () => {
  const bus = manualBus();
  expect(() => setUp({ bus, tenants: { a: { ttl: 0 } } })).toThrow('ttl');
  expect(bus.hear).toBeUndefined();
  for (const bus of [null, {}, 'redis'])
    expect(errorOf(() => setUp({ bus })).code).toBe('ERR_MEMSHARE_INVALID_TYPE');
});

describe('onInvalidate', () => {
  test("hears of its tenant's tags and clears, here or elsewhere, until it stops", () => {
    const { cache, bus } = open();
    const heard = [];
    const stop = cache.onInvalidate('a', (tag) => heard.push([tag, cache.stats().entries]));
    fill(cache, 'a', 1);
    cache.invalidateTag('a', LONG_TAG);
    cache.removeTenant('a');
    bus.hear({ kind: 'tag', tenant: 'a', tag: 't' });
    bus.hear({ kind: 'all' });
    const tags = [LONG_TAG, undefined, 't', undefined];
    expect(heard.splice(0)).toEqual(tags.map((tag, i) => [tag, i === 0 ? 1 : 0]));

    cache.invalidateTag('b', 't');
    cache.clear('b');
    cache.delete('a', 'k');
    cache.local.clear();
    bus.hear({ kind: 'all', isFirstContact: true });
    stop();
    cache.clear();
    expect(heard).toEqual([]);
  });

  test('that throws becomes a warning', () => {
    const warnings = captureWarnings();
    const { cache } = setUp();
    cache.onInvalidate('a', fail);
    cache.clear();
    expect(warnings).toMatchObject([{ code: 'MEMSHARE_LISTENER_FAILED' }]);
  });
});
