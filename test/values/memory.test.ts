/** What the codec does with memory: large values, reused buffers, and budgets that follow the capacity. */
import assert from 'node:assert';
import { join } from 'node:path';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { WRITES_BEFORE_GENERATING } from '../../src/values/codec/shape.js';
import { ValueCodec } from '../../src/values/codec/value-codec.js';
import { errorOf, KiB, MiB, setUp } from '../api/helpers.js';
import { scratchDirectory } from '../snapshot/helpers.js';

const times = (length, make) => Array.from({ length }, (_, i) => make(i));
const newCodec = (options = {}) => new ValueCodec({ capacityBytes: 64 * MiB, ...options });

afterEach(() => void vi.restoreAllMocks());

describe('a value that is too large', () => {
  const LENGTH = 4 * MiB;
  const text = () => 'x'.repeat(LENGTH);
  const dense = () => new Array(LENGTH / 2).fill(0.5);
  const usedBytes = ({ heapUsed, arrayBuffers } = process.memoryUsage()) => heapUsed + arrayBuffers;

  test.each(
    Object.entries({
      string: text,
      'boxed string': () => Object(text()),
      name: () => ({ [text().replaceAll('x', '1')]: 1 }),
      Buffer: () => Buffer.alloc(LENGTH),
      Float64Array: () => new Float64Array(LENGTH / 8),
      ArrayBuffer: () => new ArrayBuffer(LENGTH),
      BigInt: () => 1n << BigInt(8 * LENGTH),
      'negative BigInt': () => -1n << BigInt(8 * LENGTH),
      array: dense,
      'array with a name': () => Object.assign(dense(), { name: 1 }),
      'array that starts with holes': () => new Array(LENGTH / 2).fill(1, LENGTH / 4),
      Set: () => new Set(times(200_000, (i) => i)),
      Map: () => new Map(times(200_000, (i) => [i, i])),
      RegExp: () => new RegExp(text()),
      Error: () => new Error(text()),
      'instance of a class': () =>
        new (class Page {
          text = text();
        })(),
    }),
  )('is refused before it is copied or converted: %s', (_, make) => {
    const [codec, value] = [newCodec(), make()];
    globalThis.gc();
    const before = usedBytes();
    for (const whole of [value, { inside: value }]) {
      expect(codec.encode(whole, 10 * KiB)).toBe('entry-too-large');
      expect(codec.encodePortable(whole, 10 * KiB)).toBe('entry-too-large');
    }
    expect(usedBytes() - before).toBeLessThan(MiB);
  });

  test('is refused before any getter of a wide object runs', () => {
    const getters = times(1000, (i) => [`name${i}`, { get: assert.fail, enumerable: true }]);
    const wide = Object.defineProperties({}, Object.fromEntries(getters));
    expect(newCodec().encode(wide, KiB)).toBe('entry-too-large');
  });

  test('is not one that just fits, or that is mostly holes', () => {
    const codec = newCodec();
    // prettier-ignore
    const values = [
      new Array(1000).fill(0), new Array(1000).fill(0, 0, 200), Object.assign([], { [2 ** 32 - 2]: 1 }),
      2n ** 8000n - 1n, 1n - 2n ** 8000n, ['it’s some text'], [''], new Map([[1, 2]]), { 1: 1, 2: 2 },
    ];
    for (const value of values) {
      const { lengthBytes } = codec.encode(value, Infinity);
      expect(codec.encode(value, lengthBytes).lengthBytes).toBe(lengthBytes);
    }
  });
});

test('large values, saves and restores leave no buffers for the garbage collector', async () => {
  const { cache } = setUp({
    capacity: 32 * MiB,
    types: { URL: { class: URL, encode: String, decode: String } },
  });
  const path = join(scratchDirectory(), 'cache');
  const text = 'x'.repeat(MiB);
  const values = [text, { text, rest: [text] }, [text, new URL('file:///')]];
  const allocate = vi.spyOn(Buffer, 'allocUnsafeSlow');
  for (const [i, value] of values.entries()) {
    cache.set('a', `${i}`, value);
    cache.get('a', `${i}`);
  }
  await cache.save(path);
  cache.clear();
  expect(await cache.restore(path)).toEqual({ entries: 3, skipped: 0 });
  const large = allocate.mock.results.filter((_, i) => allocate.mock.calls[i][0] > 256 * KiB);
  expect(large.length).toBeGreaterThan(5);
  expect(large.map(({ value }) => value.length).filter(Boolean)).toEqual([]);
});

test('an encoded value throws once its buffer has been reused', () => {
  const codec = newCodec();
  const portable = Uint8Array.from(codec.encodePortable({ a: 1 }, MiB).bytes());
  const makers = [
    () => codec.encode({ a: 1 }, MiB, 'a'),
    () => codec.fromPortable(5, portable, 'a'),
  ];
  for (const make of makers) {
    const [stale] = [make(), make()];
    const uses = [
      () => stale.bytes(),
      () => stale.writeTo(Buffer.alloc(9), 0),
      () => stale.middle(1),
    ];
    for (const use of uses) expect(errorOf(use).code).toBe('ERR_MEMSHARE_REENTRY');
  }
});

describe.each([
  ['small', 20, {}],
  ['compressed', 2000, { compress: true }],
  ['chunked', 300 * KiB, {}],
  ['chunked and compressed', 300 * KiB, { compress: true }],
])('a %s value is whole', (_, length, options) => {
  const textOf = (seed) => times(length / 4, (i) => ((i * seed) % 1009).toString(36)).join(' ');
  const [text, noise] = [textOf(7), textOf(11)];

  /** `meddle` overwrites, and reads back, the same key in this cache and in another. */
  function setUpMeddler(optionsOf) {
    let isMeddling = false;
    const meddle = (result) => {
      if (isMeddling) return result;
      isMeddling = true;
      for (const target of caches) {
        target.set('a', 'k', [noise, new Box(noise), noise]);
        target.deserialize(target.serialize(target.getFrozen('a', 'k')));
      }
      isMeddling = false;
      return result;
    };
    const caches = times(
      2,
      () => setUp({ capacity: 16 * MiB, ...options, ...optionsOf(meddle) }).cache,
    );
    return { cache: caches[0], meddle };
  }

  class Box {
    constructor(readonly text) {}
  }

  test.each(['get', 'getFrozen'])('to %s, when a getter and a type call caches', (read) => {
    const { cache, meddle } = setUpMeddler((meddle) => ({
      types: {
        Box: {
          class: Box,
          encode: (box) => meddle(box.text),
          decode: (data) => meddle(new Box(data)),
        },
      },
    }));
    const getter = Object.defineProperty({}, 'n', { get: () => meddle(1), enumerable: true });
    cache.set('a', 'k', [text, new Box('box'), getter, text]);
    assert.deepStrictEqual(cache[read]('a', 'k'), [text, new Box('box'), { n: 1 }, text]);
    assert.ok(cache[read]('a', 'k')[0] === noise);
  });

  test.each(['get', 'getFrozen'])('to %s, when a codec calls caches', (read) => {
    const { cache } = setUpMeddler((meddle) => ({
      codec: {
        encode: (value) => Buffer.from(JSON.stringify(meddle(value))),
        decode: (bytes) => JSON.parse(meddle(bytes).toString()),
      },
    }));
    cache.set('a', 'k', [text]);
    assert.deepStrictEqual(cache[read]('a', 'k'), [text]);
    assert.ok(cache[read]('a', 'k')[0] === noise);
  });
});

describe('after a resize', () => {
  const rowOf = (form) => Object.fromEntries(times(8, (i) => [`form${form}_field_${i}`, i]));

  function bytesOfRows(cache) {
    for (let i = 0; i < 3000; i++) cache.set(`tenant${i % 10}`, `${i}`, rowOf(i % 600));
    return cache.stats().bytes;
  }

  test('a grown cache stores objects as compactly as one that opened large', () => {
    const [{ cache: grown }, { cache: opened }] = [setUp(), setUp({ capacity: 64 * MiB })];
    grown.resize(64 * MiB);
    expect(bytesOfRows(grown)).toBe(bytesOfRows(opened));
  });

  test('a shrunk cache reads the shapes that it has numbered', () => {
    const { cache } = setUp({ capacity: 64 * MiB });
    bytesOfRows(cache);
    cache.resize(2 * MiB);
    expect(times(600, (i) => cache.get(`tenant${i % 10}`, `${i}`))).toEqual(times(600, rowOf));
  });

  test('generated code is dropped to fit, and made again when there is room', () => {
    const codec = newCodec();
    const rows = times(40, rowOf).map((row) => times(WRITES_BEFORE_GENERATING, () => ({ ...row })));
    const compile = vi.spyOn(globalThis, 'Function');
    const functionsMadeAt = (capacityBytes) => {
      codec.resize(capacityBytes);
      compile.mockClear();
      for (const page of rows) codec.encode(page, Infinity);
      return compile.mock.calls.length;
    };
    expect(functionsMadeAt(64 * MiB)).toBe(40);
    codec.resize(MiB);
    // The least budget holds 26 functions of eight fields.
    expect(functionsMadeAt(64 * MiB)).toBe(40 - 26);
  });
});
