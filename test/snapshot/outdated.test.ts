import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { adaptive } from '../../src/index.js';
import { fill, setUp } from '../api/helpers.js';
import * as hand from './by-hand.js';
import { bytesOf, scratchDirectory, streamOf } from './helpers.js';

const OUTDATED = { code: 'ERR_MEMSHARE_SNAPSHOT_OUTDATED' };
const RESTORED = { entries: 1, skipped: 0 };
const cacheAt = (nowMs, options = {}) => setUp({ clock: () => nowMs, ...options }).cache;

function snapshotAt(nowMs, options?) {
  const cache = cacheAt(nowMs);
  cache.set('a', 'k', 'old');
  return bytesOf(cache, options);
}

describe.each([
  ['a cache', (cache) => cache],
  ['a view', (cache) => cache.tenant('a')],
])('%s', (_, scope) => {
  test.each([
    ['1.2.3', { version: '1.2.3' }],
    ['версия', { version: 'версия', maxAge: 500 }],
    ['', { version: '' }],
    ['1.2.3', {}],
    [undefined, { version: undefined, maxAge: 500 }],
  ])('restores a snapshot of version %j, given %j', async (version, options) => {
    const source = cacheAt(1000);
    source.set('a', 'k', 'old');
    const bytes = await bytesOf(scope(source), { version });
    expect(await scope(cacheAt(1500)).restore(streamOf(bytes), options)).toEqual(RESTORED);
  });

  test.each([
    ['1', { version: '2' }, 'the version "1", and "2" is wanted'],
    ['1', { version: '' }, 'the version "1"'],
    [undefined, { version: '' }, 'no version'],
    ['1', { version: '1', maxAge: 499 }, '500 ms old, and maxAge is 499'],
    [undefined, { maxAge: 0 }, '500 ms old'],
  ])('restores nothing of version %j, given %j', async (version, options, why) => {
    const cache = cacheAt(1500);
    const source = streamOf(await snapshotAt(1000, { version }));
    const error = await scope(cache)
      .restore(source, options)
      .catch((error) => error);
    expect(error).toMatchObject({ ...OUTDATED, message: expect.stringContaining(why) });
    expect([cache.tenants(), source.destroyed]).toEqual([[], true]);
  });

  test.each([
    ['save', { version: 1 }, 'INVALID_TYPE'],
    ['save', { version: 'v'.repeat(1025) }, 'OUT_OF_RANGE'],
    ['save', { maxAge: 1 }, 'UNKNOWN_OPTION'],
    ['restore', { version: null }, 'INVALID_TYPE'],
    ['restore', { maxAge: '1h' }, 'INVALID_TYPE'],
    ['restore', { maxAge: -1 }, 'OUT_OF_RANGE'],
    ['restore', { maxAge: NaN }, 'OUT_OF_RANGE'],
  ])('refuses bad options to %s, case %#', async (method, options, code) => {
    const call = scope(cacheAt(0))[method](join(scratchDirectory(), 'cache'), options);
    await expect(call).rejects.toMatchObject({ code: `ERR_MEMSHARE_${code}` });
  });
});

test("a view's options cannot name another tenant", async () => {
  const cache = cacheAt(0);
  const restoring = cache.tenant('b').restore(streamOf(await snapshotAt(0)), { tenant: 'a' });
  expect(await restoring).toEqual({ entries: 0, skipped: 1 });
});

test('an empty snapshot is outdated like any other, and one from the future is not', async () => {
  for (const empty of [await bytesOf(cacheAt(0)), hand.fileOf([])]) {
    for (const options of [{ version: '1' }, { maxAge: 5 }])
      await expect(cacheAt(9).restore(streamOf(empty), options)).rejects.toMatchObject(OUTDATED);
  }
  expect(await cacheAt(0).restore(streamOf(await snapshotAt(9)), { maxAge: 0 })).toEqual(RESTORED);
});

test('what adaptive() had learned is taken only from a snapshot that is accepted', async () => {
  const file = hand.fileOf([hand.reuse(0, 1, 10, 5000, 1e6), hand.clock(0)]);
  const learnedAfter = async (options) => {
    const cache = cacheAt(9, { sharing: adaptive() });
    if (options) await cache.restore(streamOf(file), options).catch(() => {});
    return bytesOf(cache);
  };
  const [nothing, all] = [await learnedAfter(undefined), await learnedAfter({})];
  expect(all).not.toEqual(nothing);
  expect(await learnedAfter({ maxAge: 9 })).toEqual(all);
  expect(await learnedAfter({ maxAge: 8 })).toEqual(nothing);
});

test('a smaller snapshot replaces one that was outdated', async () => {
  const path = join(scratchDirectory(), 'cache');
  const [before, after] = [cacheAt(0), cacheAt(0)];
  fill(before, 'a', 100);
  await before.save(path, { version: '1' });
  await expect(after.restore(path, { version: '2' })).rejects.toMatchObject(OUTDATED);
  after.set('a', 'k', 'new');
  await after.save(path, { version: '2' });
  expect(await cacheAt(0).restore(path, { version: '2' })).toEqual(RESTORED);
});

test('the committed snapshot has no version, and still has an age', async () => {
  const bytes = readFileSync(new URL('version-1.snapshot', import.meta.url));
  for (const options of [{ version: '1' }, { maxAge: 1000 }]) {
    await expect(cacheAt(1e15).restore(streamOf(bytes), options)).rejects.toMatchObject(OUTDATED);
  }
  expect((await cacheAt(0).restore(streamOf(bytes), { maxAge: 1000 })).entries).toBeGreaterThan(0);
});

test('a version is one more record in format 1, which earlier releases pass over', async () => {
  const records = hand.recordsIn(await snapshotAt(0));
  expect(await snapshotAt(0, { version: 'v2' })).toEqual(
    hand.fileOf([hand.record(5, hand.text('v2')), records]),
  );
});
