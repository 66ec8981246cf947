import assert from 'node:assert/strict';
import { expect, onTestFinished, test, vi } from 'vitest';
import { DictionaryAddresses } from '../../src/threads/common/definitions.js';
import { textsOfKind } from '../support/sample-values.js';
import { engineOf, serverOf } from '../support/structure.js';
import { connectTo, setUpPair } from './helpers.js';

const numbers = (count) => Array.from({ length: count }, (_, i) => i);

test('a reader follows dictionaries as they grow, are replaced and are dropped', async () => {
  const { cache, name, reader } = await setUpPair({ capacity: '4MiB', compress: true });
  for (const kind of numbers(6)) {
    const textOf = textsOfKind(kind);
    const make = (i) => [textOf(i), { text: textOf(i) }, Buffer.from(textOf(i))][i % 3];
    if (kind % 2 === 1) cache.clear('a');
    for (const i of numbers(1000)) {
      cache.set('a', `k${i}`, make(i), i % 5 === 0 ? { tags: ['t'], ttl: 1e6 } : undefined);
      assert.deepEqual(reader.get('a', `k${i}`), make(i));
    }
    expect(cache.stats('a').savedBytes).toBeGreaterThan(cache.stats('a').bytes / 2);
    const late = await connectTo(name);
    for (const i of numbers(1000)) assert.deepEqual(late.getFrozen('a', `k${i}`), make(i));
  }
});

test("a reader's writes are compressed, and it reads large values whole", async () => {
  const { cache, reader } = await setUpPair({ capacity: '16MiB', compress: true });
  const text = numbers(3000).map(textsOfKind(1)).join();
  await reader.set('a', 'large', text);
  expect(cache.stats('a').bytes).toBeLessThan(text.length / 2);
  expect(reader.get('a', 'large')).toBe(text);
});

test.each(['1MiB', '4MiB'])(
  'dictionaries never cut off a reader that sleeps: %s',
  async (capacity) => {
    const { cache, reader } = await setUpPair({ capacity, compress: true, onRemove: undefined });
    const kinds = numbers(8).map((kind) => textsOfKind(kind));
    for (const round of numbers(40)) {
      if (round % 2 === 0) cache.clear();
      for (const i of numbers(1500)) cache.set(`t${i % 2}`, `k${i}`, kinds[round % 8](i));
    }
    const [{ segments }] = serverOf(cache).sessions.values();
    expect([segments.isStopped, engineOf(cache).store.log.pool.releasedBytes]).toEqual([false, 0]);
    expect(reader.get('t1', 'k1499')).toBe(kinds[7](1499));
  },
);

test.each([
  ['moves', (cache) => cache.resize('1MiB'), textsOfKind(1)(499)],
  ['is freed by a clear', (cache) => cache.clear('a'), undefined],
  [
    'is freed with its entries',
    (cache) => numbers(500).map((i) => cache.delete('a', `k${i}`)),
    undefined,
  ],
])('a dictionary that %s in the middle of a read is not believed', async (_, change, expected) => {
  const { cache, reader } = await setUpPair({ capacity: '64MiB', compress: true });
  const [ours, theirs] = [textsOfKind(1), textsOfKind(2)];
  for (const i of numbers(500)) cache.set('a', `k${i}`, ours(i));
  expect(reader.get('a', 'k499')).toBe(ours(499));
  const { get } = DictionaryAddresses.prototype;
  const spy = vi.spyOn(DictionaryAddresses.prototype, 'get');
  onTestFinished(() => spy.mockRestore());
  spy.mockImplementationOnce(function (number) {
    const address = get.call(this, number);
    change(cache);
    for (const i of numbers(1000)) cache.set('b', `k${i}`, theirs(i));
    return address;
  });
  expect(reader.get('a', 'k499')).toBe(expected);
  expect(spy).toHaveBeenCalled();
});
