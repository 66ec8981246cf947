import assert from 'node:assert';
import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { errorOf, fail, flood, keysNamed, MODES, nested, setUp } from './helpers.js';

function roundTrip(value, cache = setUp().cache) {
  expect(cache.set('a', 'k', value)).toBe(true);
  return cache.get('a', 'k');
}

class Point {
  x = 1;
  get y() {
    return 2;
  }
}

test.each([0, -0, NaN, false, '', null, -Infinity, 2 ** 31, -(2n ** 80n)])(
  '%s is a hit',
  (value) => {
    const { cache } = setUp();
    expect(roundTrip(value, cache)).toBe(value);
    expect(cache.stats()).toMatchObject({ hits: 1, misses: 0 });
  },
);

test.each(
  Object.entries({
    'a Date': new Date(1234),
    'a Map': new Map([[{ id: 1 }, new Set([1n, NaN])]]),
    'a RegExp': /a+/giu,
    'an Error': new RangeError('no', { cause: { n: 1 } }),
    'an ArrayBuffer': Uint8Array.of(1, 2).buffer,
    'a DataView': new DataView(Uint8Array.of(1, 2).buffer),
    'a boxed string': Object('text'),
    'an instance of a class': new Point(),
    'an object with no prototype': Object.assign(Object.create(null), { a: 1 }),
    'an own __proto__': JSON.parse('{ "__proto__": { "admin": true }, "constructor": 1 }'),
    'an undefined property': { a: undefined, b: [undefined] },
    'a getter': Object.defineProperty({}, 'a', { get: () => 1, enumerable: true }),
    'hidden properties': Object.defineProperty({ [Symbol('s')]: 1 }, 'a', { value: 1 }),
    'a sparse array': Object.assign(new Array(5), { 1: 'a' }),
    'an array with a hole and a name': Object.assign(new Array(2), { 0: 'a', name: 'b' }),
    'lone surrogates': { '\uD800': ['\uDFFF', -0] },
    'a large array': keysNamed('item', 9000),
    'thousands of names': Object.fromEntries(
      keysNamed('', 5000).map((n) => [n.replace(/\d/g, (digit) => 'abcdefghij'[digit]), 1]),
    ),
    'a chain 400 deep': nested(400),
  }),
)('%s comes back as structuredClone would return it', (_, value) => {
  assert.deepStrictEqual(roundTrip(value), structuredClone(value));
});

test('any value comes back as structuredClone would return it', () => {
  const { cache } = setUp({ onRemove: undefined });
  const key = fc.oneof(fc.string({ unit: 'binary' }), fc.constantFrom('id', '0', '__proto__'));
  const plain = fc.anything({ key, stringUnit: 'binary', withNullPrototype: true });
  const rich = fc.anything({
    withBigInt: true,
    withBoxedValues: true,
    withMap: true,
    withSet: true,
    withSparseArray: true,
    withTypedArray: true,
  });
  const dated = fc.record({ at: fc.date({ noInvalidDate: true }), bytes: fc.uint8Array(), plain });
  const values = fc.oneof(plain, rich, dated).filter((value) => value !== undefined);
  fc.assert(
    fc.property(values, (value) => {
      assert.deepStrictEqual(roundTrip(value, cache), structuredClone(value));
    }),
    { seed: 1, numRuns: 600 },
  );
});

test('properties keep their order, and an invalid Date stays one', () => {
  expect(Object.keys(roundTrip({ z: 1, a: 2, 7: 3 }))).toEqual(['7', 'z', 'a']);
  expect(roundTrip(new Date(NaN)).getTime()).toBeNaN();
});

test('a cycle survives', () => {
  const value = { children: [] };
  value.children.push({ parent: value }, { parent: value });
  const result = roundTrip(value);
  expect(result.children[1].parent).toBe(result);
});

test('an error that is its own cause is either refused or read back', () => {
  const { cache } = setUp();
  const error = new Error('boom', { cause: undefined });
  error.cause = error;
  try {
    cache.set('a', 'k', { error });
  } catch ({ code }) {
    expect(code).toBe('ERR_MEMSHARE_UNSUPPORTED_VALUE');
  }
  expect(cache.get('a', 'k')?.error.message).toBe(cache.has('a', 'k') ? 'boom' : undefined);
});

test('nested bytes whose buffer was transferred away are empty', () => {
  const bytes = new Uint8Array(8);
  structuredClone(bytes.buffer, { transfer: [bytes.buffer] });
  expect(roundTrip({ bytes })).toEqual({ bytes: new Uint8Array() });
});

test('a value nested 100,000 deep is refused', () => {
  const { cache, rejected } = setUp();
  cache.set('a', 'k', 'old');
  expect(cache.set('a', 'k', nested(100_000))).toBe(false);
  expect(rejected).toEqual([['a', 'k', 'value-too-deep']]);
  expect(cache.has('a', 'k')).toBe(false);
});

test('a getter may use the cache while its object is being stored', () => {
  const { cache } = setUp();
  const value = {
    before: 'one',
    get during() {
      return cache.set('b', 'inner', { other: 'value' });
    },
  };
  expect(roundTrip(value, cache)).toEqual({ before: 'one', during: true });
  expect(cache.get('b', 'inner')).toEqual({ other: 'value' });
});

describe('bytes', () => {
  test.each([0, 3, 100, 70_000])('%d of them keep their class, alone or nested', (length) => {
    for (const bytes of [Buffer.alloc(length, 7), new Uint8Array(length).fill(7)]) {
      for (const value of [bytes, { bytes }, new Map([['bytes', bytes]])]) {
        assert.deepStrictEqual(roundTrip(value), value);
      }
    }
  });

  test('from another realm are bytes, even to a cache with a codec', () => {
    const { cache } = setUp({ codec: { encode: fail, decode: fail } });
    const foreign = runInNewContext('Uint8Array.of(1, 2, 3)');
    assert.deepStrictEqual(roundTrip(foreign, cache), Uint8Array.of(1, 2, 3));
  });

  test('in a view with an offset are stored without the rest of their buffer', () => {
    const { cache } = setUp();
    const whole = Uint8Array.from({ length: 500_000 }, (_, i) => i);
    assert.deepStrictEqual(roundTrip(whole.subarray(5, 8), cache), Uint8Array.of(5, 6, 7));
    expect(cache.stats().bytes).toBeLessThan(100);
  });

  test('a typed array comes back with a buffer of its own', () => {
    const vector = Float32Array.of(1, 2, 3);
    for (const result of [roundTrip(vector), roundTrip({ vector }).vector]) {
      expect(new Float32Array(result.buffer)).toEqual(vector);
    }
  });
});

describe.each(MODES)('copies, with the %s cleaner', (cleaner) => {
  const samples = () => [
    Buffer.alloc(10, 1),
    new Uint8Array(20_000).fill(1),
    { inner: Buffer.alloc(10, 1) },
    { inner: new Float64Array(10).fill(1) },
    { inner: [1, 1] },
  ];
  const spoil = (value) => (value.inner ?? value).fill(9);

  test('changing a value after set, or a result after get, changes nothing', () => {
    const { cache } = setUp({ cleaner });
    samples().forEach((value, i) => {
      cache.set('a', 'k', value);
      spoil(value);
      spoil(cache.get('a', 'k'));
      assert.deepStrictEqual(cache.get('a', 'k'), samples()[i]);
    });
  });

  test('results outlive cleaning and the cache itself', () => {
    const { cache } = setUp({ cleaner, capacity: '256KiB' });
    const results = samples().map((value) => roundTrip(value, cache));
    flood(cache, 'a');
    cache.close();
    assert.deepStrictEqual(results, samples());
  });
});

describe('a codec', () => {
  const json = {
    encode: (value) => Buffer.from(JSON.stringify(value)),
    decode: (bytes) => JSON.parse(Buffer.from(bytes).toString()),
  };

  test('gets every value but strings and bytes', () => {
    const { cache } = setUp({ codec: json });
    expect(roundTrip({ at: new Date(0) }, cache)).toEqual({ at: '1970-01-01T00:00:00.000Z' });
    expect(roundTrip(NaN, cache)).toBeNull();
    expect(roundTrip('\uD800', cache)).toBe('\uD800');
    expect(roundTrip(Buffer.from('b'), cache)).toEqual(Buffer.from('b'));
  });

  test('may reuse its buffer, and keep the bytes it is given', () => {
    const scratch = new Uint8Array(4);
    const { cache } = setUp({ codec: { encode: (n) => scratch.fill(n), decode: (kept) => kept } });
    const first = roundTrip(1, cache);
    cache.set('a', 'other', 2);
    expect([...cache.get('a', 'k')]).toEqual([1, 1, 1, 1]);
    cache.set('a', 'k', 3);
    expect([...first]).toEqual([1, 1, 1, 1]);
  });

  test('that throws in encode reaches the caller, and the old value stays', () => {
    const { cache } = setUp({ codec: { ...json, encode: fail } });
    cache.set('a', 'k', 'old');
    expect(() => cache.set('a', 'k', {})).toThrow('boom');
    expect(cache.get('a', 'k')).toBe('old');
  });

  test('that throws in decode reaches the caller, and the key can be set again', () => {
    const { cache } = setUp({ codec: { ...json, decode: fail } });
    cache.set('a', 'k', {});
    expect(() => cache.get('a', 'k')).toThrow('boom');
    expect(roundTrip('new', cache)).toBe('new');
  });

  test.each(['text', undefined, [1], Promise.resolve()])(
    'that returns %o is an error',
    (result) => {
      const { cache } = setUp({ codec: { ...json, encode: () => result } });
      const error = errorOf(() => cache.set('a', 'k', {}));
      expect(error.code).toBe('ERR_MEMSHARE_INVALID_TYPE');
      expect(error.message).toContain('codec.encode');
    },
  );
});
