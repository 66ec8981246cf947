import assert from 'node:assert';
import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { createContext, runInContext, runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { errorOf, KiB, MiB, nested, setUp } from '../api/helpers.js';

const pathOf = (path) => fileURLToPath(new URL(path, import.meta.url));

function roundTrip(value, cache = setUp({ capacity: 8 * MiB }).cache) {
  expect(cache.set('a', 'k', value)).toBe(true);
  return cache.get('a', 'k');
}

function storedBytes(value) {
  const { cache } = setUp({ capacity: 8 * MiB });
  assert.deepStrictEqual(roundTrip(value, cache), value);
  return cache.stats().bytes;
}

test.each([[[]], [['--disallow-code-generation-from-strings']]])(
  'values with hostile names and many shapes are as from structuredClone, with the flags %j',
  async (flags) => {
    const args = [...flags, pathOf('faithful.mjs')];
    expect((await promisify(execFile)(process.execPath, args)).stdout).toBe('faithful\n');
  },
);

describe.each(Object.entries({ 'a letter': 'x', '70 kB': 'x'.repeat(70_000), 'a BigInt': 1n }))(
  'beside %s',
  (_, extra) => {
    const beside = (part) => roundTrip({ part, extra }).part;

    test('a Proxy is read through', () => {
      assert.deepStrictEqual(beside(new Proxy(['admin'], {})), ['admin']);
      assert.deepStrictEqual(beside(new Proxy({ a: 1 }, {})), { a: 1 });
    });

    test('an object that is there twice stays one', () => {
      for (const one of [{ a: 1 }, { 1: 1 }, [1], new Date(1), new Map(), Buffer.from('b'), /a/]) {
        const [first, second] = beside([one, one]);
        expect(second).toBe(first);
        assert.deepStrictEqual(first, one);
      }
    });

    test('a getter runs once, and its error reaches the caller', () => {
      let calls = 0;
      const counted = Object.defineProperty({}, 'n', { get: () => ++calls, enumerable: true });
      expect([beside(counted), calls]).toEqual([{ n: 1 }, 1]);
      const error = new RangeError('mine');
      const failing = Object.defineProperty({}, 'n', {
        get: () => assert.fail(error),
        enumerable: true,
      });
      expect(errorOf(() => beside(failing))).toBe(error);
    });

    test('what cannot be cloned throws', () => {
      const detached = new ArrayBuffer(1);
      structuredClone(detached, { transfer: [detached] });
      // prettier-ignore
      const parts = [
        () => 1, Symbol(), Object(Symbol()), Promise.resolve(), new WeakMap(), new WeakRef({}),
        new SharedArrayBuffer(1), new Intl.Collator(), [].values(), new Proxy(new Map(), {}), detached,
      ];
      const { cache } = setUp();
      for (const part of parts) {
        const { code } = errorOf(() => cache.set('a', 'k', { extra, part }));
        expect(code).toBe('ERR_MEMSHARE_UNSUPPORTED_VALUE');
      }
    });
  },
);

test.each(
  [
    Object.assign(new TypeError('no', { cause: [1] }), { code: 'lost' }),
    Object.assign(new Error(), { name: 'SyntaxError', stack: 1 }),
    new (class Mine extends RangeError {})('mine'),
    new (class Tagged {
      [Symbol.toStringTag] = 'Map';
      a = 1;
    })(),
    Object.assign(/a\/b/dgy, { lastIndex: 1 }),
    Object.assign([1, 2], { 9: 'far', name: 'n' }),
    Object.defineProperty([1], '__proto__', { value: { admin: true }, enumerable: true }),
    Object.assign(new Array(2 ** 32 - 1), { [2 ** 32 - 2]: 1 }),
    [Object(1n), Object(false), -(2 ** 31), 2n ** 63n, -(2n ** 63n), BigInt64Array.of(-1n)],
  ].map((value, i) => [i, value]),
)('rare value %d is as from structuredClone', (_, value) => {
  const [result, expected] = [roundTrip(value), structuredClone(value)];
  assert.deepStrictEqual(result, expected);
  assert.deepStrictEqual(Object.getOwnPropertyNames(result), Object.getOwnPropertyNames(expected));
  assert.deepStrictEqual([result.stack, result.cause], [expected.stack, expected.cause]);
});

test('among thousands of objects, each that is there twice stays one', () => {
  const { cache } = setUp();
  for (const length of [5000, 47, 100, 188, 189, 190, 191, 192]) {
    const rows = Array.from({ length }, (_, id) => ({ id }));
    const [list, set] = roundTrip([rows, new Set(rows.toReversed())], cache);
    expect(list.filter((row, id) => row.id === id && set.has(row)).length).toBe(length);
  }
});

test('a resizable ArrayBuffer stays one', () => {
  expect(roundTrip(new ArrayBuffer(2, { maxByteLength: 9 })).maxByteLength).toBe(9);
});

test('a cycle survives through every kind of container', () => {
  const [map, set, list, error] = [new Map(), new Set(), [], new Error('e', { cause: 0 })];
  map.set(map, set.add(set));
  list[3] = list;
  error.cause = error;
  const [m, l, e] = roundTrip([map, list, error]);
  expect([m.get(m).has(m.get(m)), l[3] === l, e.cause === e]).toEqual([true, true, true]);
});

test('an object that is reached by many paths is stored once', () => {
  let value = [];
  for (let level = 0; level < 60; level++) value = [value, value];
  const { cache } = setUp();
  const result = roundTrip(value, cache);
  expect(result[0] === result[1]).toBe(true);
  expect(cache.stats().bytes).toBeLessThan(400);
  expect(storedBytes(new Array(10_000).fill({ text: 'x'.repeat(50) }))).toBeLessThan(21_000);
});

test('500 levels are stored, and 501 are not', () => {
  const { cache } = setUp();
  assert.deepStrictEqual(roundTrip(nested(500), cache), nested(500));
  expect(cache.set('a', 'k', nested(501))).toBe(false);
});

test('a value that is far too large is refused before all of it is read', () => {
  const { cache, rejected } = setUp();
  const last = Object.defineProperty({}, 'a', { get: assert.fail, enumerable: true });
  expect(cache.set('a', 'k', ['x'.repeat(MiB), last])).toBe(false);
  expect(rejected).toEqual([['a', 'k', 'entry-too-large']]);
  expect(roundTrip({ next: 1 }, cache)).toEqual({ next: 1 });
});

describe('text', () => {
  const page = 'a page of plain words. '.repeat(2000);

  test.each(['’', '😀', '\uD800'])('that is ASCII but for %j takes about its UTF-8 size', (odd) => {
    const text = odd + page;
    for (const value of [text, { text }]) {
      expect(storedBytes(value)).toBeLessThan(1.05 * Buffer.byteLength(text));
    }
  });

  test.each(['привет', '你好世界'])('like %s takes two bytes a character', (word) => {
    const text = word.repeat(5000);
    expect(storedBytes({ text })).toBeLessThan(2.1 * text.length);
  });

  test('with odd characters all through it returns exactly', () => {
    const text = 'words and ’ more words 😀 \uDC00'.repeat(3000);
    assert.ok(roundTrip(text) === text);
  });

  test('returns exactly, wherever the odd characters fall', () => {
    const { cache } = setUp({ onRemove: undefined });
    const odd = fc.constantFrom(
      '\0',
      'é',
      'ж',
      '\u0800',
      '\uD800',
      '\uDFFF',
      '😀',
      '\u{10ffff}',
      '\uFFFD',
    );
    const plain = fc
      .oneof(fc.nat(9), fc.nat(120), fc.integer({ min: 8186, max: 8194 }))
      .map((n) => page.slice(0, n));
    fc.assert(
      fc.property(fc.array(fc.oneof(odd, plain), { maxLength: 8 }), (parts) => {
        const text = parts.join('');
        assert.ok(roundTrip(text, cache) === text);
        assert.ok(roundTrip([text, 'after'], cache).join() === `${text},after`);
        if (!text.isWellFormed() || cache.serialize(text)[1] !== 2) return;
        assert.ok(Buffer.from(text).equals(cache.serialize(text).subarray(2, -4)));
      }),
      { seed: 1, numRuns: 400 },
    );
  });

  test('that is kept from a large value does not keep the rest alive', () => {
    const { cache } = setUp({ capacity: 8 * MiB });
    cache.set('a', 'k', { name: 'a name of some length', rest: page.repeat(4) });
    const heapBytes = () => (globalThis.gc(), process.memoryUsage().heapUsed);
    const before = heapBytes();
    const names = Array.from({ length: 200 }, () => cache.get('a', 'k').name);
    expect((heapBytes() - before) / names.length).toBeLessThan(16 * KiB);
  });
});

describe('realms', () => {
  const PARTS = `[{ a: 1 }, { 1: 1 }, [1], [, 1], new Map([[1, 2]]), new Set([1]), new Date(1), /a/,
    new TypeError('e'), Uint8Array.of(1), Float64Array.of(1), new ArrayBuffer(1),
    new DataView(new ArrayBuffer(1)), Object('boxed')]`;

  test('a value from another one comes back in this one', () => {
    assert.deepStrictEqual(roundTrip(runInNewContext(PARTS)), (0, eval)(PARTS));
  });

  test.each([1, 1100])('%d copies come back in the realm that loaded the library', (copies) => {
    const path = pathOf('../../dist/index.cjs');
    const module = { exports: {} };
    const host = { Buffer, process, performance, AbortController, setTimeout, clearTimeout };
    const context = createContext({ ...host, module, require: createRequire(path) });
    runInContext(readFileSync(path, 'utf8'), context);
    const cache = new module.exports.Memshare({ capacity: '8MiB', cleaner: 'inline' });
    const result = roundTrip(
      Array.from({ length: copies }, () => (0, eval)(PARTS)),
      cache,
    );
    const expected = runInContext(PARTS, context);
    result.at(-1).forEach((part, i) => {
      expect(Object.getPrototypeOf(part) === Object.getPrototypeOf(expected[i]), `part ${i}`).toBe(
        true,
      );
    });
    cache.close();
  });
});
