/** The arbiter frees a table when it drops it, and leaves none to the garbage collector. */
import { expect, test } from 'vitest';
import { adaptive, sharedWithCredits } from 'memshare';
import { MiB, readThrough, seededPicker, setUp } from '../../api/helpers.js';
import { engineOf } from '../../support/structure.js';

/** The buffers that can be reached from an object, other than through the store. */
function buffersOf(object, seen = new Set()) {
  if (typeof object !== 'object' || object === null || seen.has(object)) return [];
  seen.add(object);
  if (ArrayBuffer.isView(object)) return [object.buffer];
  return Object.values(object).flatMap((part) => buffersOf(part, seen));
}

function open() {
  const { cache } = setUp({ sharing: adaptive(), forecast: true, onRemove: undefined });
  const { arbiter, store } = engineOf(cache);
  const pick = seededPicker();
  const serve = (firstTenant = 0) => {
    for (let i = 0; i < 20_000; i++)
      readThrough(cache, `t${firstTenant + (i % 4)}`, `k${pick(3000)}`);
  };
  const tables = () => {
    const { shadows, ranker, forecaster } = arbiter;
    const others = new Set([store, arbiter, forecaster?.tagKey]);
    return new Set(buffersOf([shadows, ranker.learner, forecaster], others));
  };
  serve();
  return { cache, serve, tables };
}

const bytesOf = (buffers) => [...buffers].reduce((sum, { byteLength }) => sum + byteLength, 0);

test.each([
  ['a shrink', (cache) => cache.resize(MiB / 2)],
  ['a growth', (cache) => cache.resize(2 * MiB)],
  ['a change of policy', (cache) => cache.setSharing(sharedWithCredits())],
  [
    'a first lifetime',
    (cache) => Array.from({ length: 99 }, (_, i) => cache.set('t0', `k${i}`, 1, { ttl: 9 })),
  ],
  ['close()', (cache) => cache.close()],
])('%s frees the tables that it drops', (_, change) => {
  const { cache, tables } = open();
  const before = tables();
  change(cache);
  const after = tables();
  const dropped = [...before].filter((buffer) => !after.has(buffer));
  expect(dropped).not.toHaveLength(0);
  expect(bytesOf(dropped)).toBe(0);
});

test('steady traffic makes no new table, though profiles pass to other tenants', () => {
  const { serve, tables } = open();
  const before = tables();
  serve(4);
  expect([...tables()].filter((buffer) => !before.has(buffer))).toEqual([]);
});
