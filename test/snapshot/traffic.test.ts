import { Readable, Writable } from 'node:stream';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Key } from '../../src/engine/index/key.js';
import { fill, flood, MODES, seededPicker, setUp, shareHeld, VALUE } from '../api/helpers.js';
import { engineOf } from '../support/structure.js';
import { bytesOf, copy, interrupted, scratchDirectory, streamOf } from './helpers.js';

/** Calls `action` in each turn of the event loop until `promise` settles. Returns how many there were. */
async function eachTurnOf(promise, action = () => {}) {
  let [turns, isSettled] = [0, false];
  const turn = () => {
    if (isSettled) return;
    action(turns++);
    setImmediate(turn);
  };
  setImmediate(turn);
  await promise.finally(() => (isSettled = true));
  return turns;
}

/** Makes each slice as short as it can be, so that a test does not depend on the machine's speed. */
function useClockSteps(stepMs) {
  let nowMs = 0;
  performance.now = () => (nowMs += stepMs);
  onTestFinished(() => void delete performance.now);
}

describe('a save', () => {
  test.each(MODES)(
    'has each entry that stays, once, as the %s cleaner moves it',
    async (cleaner) => {
      const { cache } = setUp({
        cleaner,
        capacity: '2MiB',
        tenants: { kept: { reserved: '1MiB' } },
      });
      const pick = seededPicker();
      const keys = Array.from({ length: 3000 }, (_, i) => `k${i}`);
      const write = (key) => cache.set('kept', key, key.padEnd(10 + pick(100), '.'));
      keys.forEach(write);
      useClockSteps(1);
      const saving = bytesOf(cache);
      // The index grows, and shrinks again, several times over.
      await eachTurnOf(saving, (turn) => {
        for (let i = 0; i < 20; i++) write(keys[pick(keys.length)]);
        if (turn % 100 === 70) cache.clear('churn');
        if (turn < 300) fill(cache, 'churn', 200, { prefix: `${turn}:`, value: VALUE.slice(100) });
      });
      expect(cache.stats().cleaner.bytesMoved).toBeGreaterThan(0);

      const { cache: to } = setUp({ capacity: '8MiB' });
      expect((await to.restore(streamOf(await saving))).skipped).toBe(0);
      expect(keys.filter((key) => to.get('kept', key)?.replace(/\.+$/, '') !== key)).toEqual([]);
    },
  );

  test('has keys whose hashes collide', async () => {
    const [from, to] = [setUp().cache, setUp().cache];
    from.set('a', 'first', '');
    const { store } = engineOf(from);
    const hashed = new Key(store.hashKey);
    const seen = new Map();
    for (let i = 0; from.stats().entries === 1; i++) {
      const { hash } = hashed.load(store.tenants.find('a'), `k${i}`);
      const twin = seen.get(hash);
      seen.set(hash, `k${i}`);
      if (twin !== undefined) for (const key of [twin, `k${i}`]) from.set('a', key, key);
    }
    expect(await copy(from, to)).toEqual({ entries: 3, skipped: 0 });
  });

  test('waits for a slow stream, and rejects with its error', async () => {
    const { cache } = setUp({ capacity: '8MiB' });
    fill(cache, 'a', 20_000);
    const error = new Error('no space');
    let [writes, mostQueued] = [0, 0];
    const stream = new Writable({
      write(_chunk, _encoding, done) {
        setTimeout(() => {
          mostQueued = Math.max(mostQueued, stream.writableLength);
          done(++writes === 6 ? error : undefined);
        }, 5);
      },
    });
    await expect(cache.save(stream)).rejects.toBe(error);
    expect(mostQueued).toBeLessThan(300_000);
  });
});

describe('during a restore', () => {
  /** Restores tenants a and b, and calls `change` before any entry has arrived. */
  async function restoreAround(change, before = () => {}) {
    const { cache: from } = setUp();
    for (const id of ['a', 'b']) {
      from.set(id, 'k', 'saved');
      from.set(id, 'tagged', 'saved', { tags: ['t', 'long'.repeat(20)] });
    }
    const { cache, time } = setUp();
    before(cache);
    const result = await cache.restore(
      interrupted(await bytesOf(from), 20, () => change(cache, time)),
    );
    const values = ['a', 'b'].flatMap((id) => [cache.get(id, 'k'), cache.get(id, 'tagged')]);
    expect(result.entries).toBe(values.filter((value) => value === 'saved').length);
    expect(result.entries + result.skipped).toBe(4);
    return values.map((value) => value ?? '-').join(' ');
  }

  test.each([
    ['a set', (cache) => cache.set('a', 'k', 'live'), 'live saved saved saved'],
    ['a refused set', (cache) => cache.set('a', 'k', undefined), '- saved saved saved'],
    ['a delete', (cache) => cache.delete('a', 'k'), '- saved saved saved'],
    ['a load', (cache) => cache.fetch('a', 'k', () => 'live'), 'live saved saved saved'],
    ['invalidateTag', (cache) => cache.invalidateTag('a', 't'), 'saved - saved saved'],
    ['a long tag', (cache) => cache.invalidateTag('b', 'long'.repeat(20)), 'saved saved saved -'],
    ['a clear', (cache) => cache.clear('a'), '- - saved saved'],
    ['removeTenant', (cache) => cache.removeTenant('b'), 'saved saved - -'],
    ['a clear of all', (cache) => cache.clear(), '- - - -'],
  ])('%s wins', async (_, change, values) => {
    expect(await restoreAround(change)).toBe(values);
  });

  const setLive = (cache) => cache.set('a', 'k', 'live', { ttl: 10, tags: ['live'] });

  test('a key that is present stays', async () => {
    expect(await restoreAround(() => {}, setLive)).toBe('live saved saved saved');
  });

  test.each([
    ['is evicted', (cache) => flood(cache, 'a', 3)],
    ['expires', (cache, time) => ((time.now = 10), cache.get('a', 'k'))],
    ['expires unnoticed', (_, time) => (time.now = 10)],
    ['is invalidated', (cache) => cache.invalidateTag('a', 'live')],
  ])('a newer value that %s does not give way to the older', async (_, lose) => {
    expect(await restoreAround(lose, setLive)).toBe('- saved saved saved');
  });

  test('changes from before it began do not count', async () => {
    const before = (cache) => {
      setLive(cache);
      cache.invalidateTag('a', 'live');
      fill(cache, 'b', 10);
      cache.clear('b');
    };
    expect(await restoreAround(() => {}, before)).toBe('saved saved saved saved');
  });

  test('a great many changes all win, and cost no other entry', async () => {
    const [from, to] = [setUp().cache, setUp().cache];
    const keys = fill(from, 'a', 10_000, { value: 'v' });
    const deleteEven = () => {
      for (let i = 0; i < 200_000; i += 2) to.delete('a', `k${i}`);
    };
    await to.restore(interrupted(await bytesOf(from), 20, deleteEven));
    expect(keys.filter((key, i) => to.has('a', key) === (i % 2 === 0))).toEqual([]);
  });

  test('a listener may call the cache', async () => {
    const { cache: from } = setUp();
    fill(from, 'a', 3000);
    const onRemove = vi.fn((_, key) => to.has('a', key));
    const { cache: to } = setUp({ capacity: '256KiB', onRemove });
    await copy(from, to);
    expect(onRemove).toHaveBeenCalledTimes(to.stats().evictions);
    expect(new Set(onRemove.mock.results.map(({ value }) => value))).toEqual(new Set([false]));
  });

  test('an error of the source rejects it, and it stops listening', async () => {
    const { cache } = setUp();
    const error = new Error('reset');
    await expect(cache.restore(new Readable().destroy(error))).rejects.toBe(error);
    const { writeListeners, remover } = engineOf(cache);
    expect([writeListeners['listeners'].length, remover.lossListeners.size]).toEqual([0, 0]);
  });
});

describe('both calls', () => {
  const sink = () => new Writable({ write: (_chunk, _encoding, done) => done() });

  test.each([
    ['the time is up', 0.2, 100],
    ['the clock stands still', 0, 5],
  ])('let the event loop turn when %s, though the stream never waits', async (_, stepMs, least) => {
    const [from, to] = [1, 2].map(() => setUp({ capacity: '8MiB' }).cache);
    fill(from, 'a', 20_000);
    const bytes = await bytesOf(from);
    useClockSteps(stepMs);
    expect(await eachTurnOf(from.save(sink()))).toBeGreaterThan(least);
    expect(await eachTurnOf(from.save(sink(), { tenant: 'none' }))).toBeGreaterThan(least / 2);
    expect(await eachTurnOf(to.restore(streamOf(bytes)))).toBeGreaterThan(least);
  });

  test.each(MODES)('finish under fake timers, with the %s cleaner', async (cleaner) => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    const { cache: from } = setUp({ cleaner, clock: undefined, capacity: '8MiB' });
    const { cache: to } = setUp({ cleaner, clock: undefined, capacity: '2MiB' });
    const keys = fill(from, 'a', 20_000, { ttl: 1000 });
    const path = `${scratchDirectory()}/cache`;
    await from.save(path);
    vi.advanceTimersByTime(300);
    await to.restore(path);
    expect(shareHeld(to, 'a', keys.slice(-1000))).toBe(1);
    expect(to.remainingTtl('a', keys.at(-1))).toBe(700);
  });

  test('reject if the cache closes, before or during them', async () => {
    const [from, to] = [1, 2].map(() => setUp({ capacity: '8MiB' }).cache);
    fill(from, 'a', 20_000);
    const bytes = await bytesOf(from);
    const closed = { code: 'ERR_MEMSHARE_CLOSED' };
    await expect(eachTurnOf(from.save(sink()), () => from.close())).rejects.toMatchObject(closed);
    const source = interrupted(bytes, bytes.length / 2, () => to.close());
    await expect(to.restore(source)).rejects.toMatchObject(closed);
    await expect(from.save(sink())).rejects.toMatchObject(closed);
    await expect(to.restore(streamOf(bytes))).rejects.toMatchObject(closed);
  });
});
