/** A busy shape gets a generated reader and writer. They must do just what the loops do. */
import assert from 'node:assert';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { CodeBudget, CodeSlot } from '../../src/values/codec/generate.js';
import { STRUCTURED } from '../../src/values/codec/encoded.js';
import { READS_BEFORE_GENERATING, WRITES_BEFORE_GENERATING } from '../../src/values/codec/shape.js';
import { ValueCodec } from '../../src/values/codec/value-codec.js';
import { errorOf, MiB, nested, seededPicker } from '../api/helpers.js';

const USES = Math.max(READS_BEFORE_GENERATING, WRITES_BEFORE_GENERATING);
const newCodec = () => new ValueCodec({ capacityBytes: 64 * MiB });
const times = (length, make) => Array.from({ length }, (_, i) => make(i));
const rowOf = (names, make) => Object.fromEntries(names.map((name, i) => [name, make(i)]));

afterEach(() => void vi.restoreAllMocks());

/** A codec that has generated so many functions for the shape of `sample`. */
function busyWith(sample, functions = 2) {
  const compile = vi.spyOn(globalThis, 'Function');
  const codec = newCodec();
  codec.copy(times(USES, () => ({ ...sample })));
  expect(compile.mock.results.map(({ type }) => type)).toEqual(times(functions, () => 'return'));
  compile.mockRestore();
  return codec;
}

/** Returns the busy codec's copy. */
function expectSame(busy, make) {
  const bytes = busy.serialize(make());
  assert.deepStrictEqual(bytes, newCodec().serialize(make()));
  const copy = busy.copy(make());
  for (const result of [copy, busy.deserialize(bytes)]) {
    assert.deepStrictEqual(result, structuredClone(make()));
    assert.deepStrictEqual(Object.keys(result), Object.keys(structuredClone(make())));
  }
  return copy;
}

const SAMPLES = ['text', 1, true, null, [], undefined];
// prettier-ignore
const FIELDS = [
  undefined, null, false, true, 0, -0, 63, 64, -1, 2 ** 31 - 1, -(2 ** 31), 2 ** 31, 0.5, NaN, -Infinity,
  1n, 2n ** 64n, '', 'é', 'мир', 'it’s plain text', '\uD800', ...[32, 33, 127, 128, 3000].map((n) => 'x'.repeat(n)),
  [], [1, [2]], { 7: 1 }, { other: 1 }, new Date(1), new Map([[1, 2]]), /a/g, Uint8Array.of(1), Object(1),
];

test.each(SAMPLES.map((sample) => [sample]))('a field that held %j can hold anything', (sample) => {
  const busy = busyWith({ a: sample, b: sample, c: sample });
  const pick = seededPicker();
  const field = () => structuredClone(FIELDS[pick(FIELDS.length)]);
  for (const b of FIELDS) expectSame(busy, () => ({ a: sample, b, c: b }));
  const rows = times(500, () => ({ a: field(), b: field(), c: field() }));
  expectSame(busy, () => rows);
});

test.each([0, 16, 17, 32, 33, 256])('a shape of %i names is whole', (width) => {
  const names = times(width, (i) => `name${i}`);
  const sample = rowOf(names, (i) => SAMPLES[i % SAMPLES.length]);
  const busy = busyWith(sample, width <= 32 ? 2 : 1);
  expectSame(busy, () => [sample, rowOf(names, (i) => FIELDS[i % FIELDS.length])]);
});

test('names stay text', () => {
  // prettier-ignore
  const names = [
    '__proto__', 'constructor', 'toString', 'source', 'field0', 'value', '', '-1', '007', '4294967295', '"', "'",
    '\\', '\n', '\u2028', '\uD800', '*/', '": globalThis.injected = 1, "', '${globalThis.injected = 1}',
  ];
  const busy = busyWith(rowOf(names, (i) => i));
  for (const field of [undefined, null, { admin: true }])
    expectSame(busy, () => rowOf(names, () => field));
  expect([globalThis.injected, {}.admin]).toEqual([undefined, undefined]);
});

describe('with a busy shape', () => {
  const open = () => busyWith({ a: 1, b: [], c: 'text' });

  test.each(['a', 'b', 'c'])('a getter can delete %s', (name) => {
    const make = () => ({
      a: undefined,
      get b() {
        return delete this[name];
      },
      c: 3,
    });
    const [busy, cold] = [open(), newCodec()].map((codec) => codec.copy(make()));
    assert.deepStrictEqual(busy, cold);
    assert.deepStrictEqual(busy, structuredClone(make()));
  });

  test('a getter runs once, and may use the codec', () => {
    const busy = open();
    const inner = { a: 'inner', b: null, c: 2 };
    const get = vi.fn(() => busy.copy(inner));
    const outer = Object.defineProperty({ a: 1, b: 2, c: 3 }, 'b', { get });
    expect(busy.copy([outer, inner])).toEqual([{ a: 1, b: inner, c: 3 }, inner]);
    expect(get).toHaveBeenCalledOnce();
  });

  test('cycles and repeated objects survive', () => {
    const ring = { a: 1, b: [], c: null };
    ring.c = { a: ring.b, b: ring, c: { a: ring, b: ring.b, c: 'end' } };
    const copy = expectSame(open(), () => ({ a: ring.c, b: ring, c: ring.b }));
    expect(copy.a).toBe(copy.b.c);
    expect(copy.a.c.a).toBe(copy.b);
    expect(copy.a.c.b).toBe(copy.c);
  });

  test('errors and refusals are the same', () => {
    const value = [{ a: 1, b: { a: 1, b: 2, c: Symbol() }, c: 3 }];
    const [busy, cold] = [open(), newCodec()].map((codec) => errorOf(() => codec.copy(value)));
    expect(busy.message).toBe(cold.message);
    expect(open().encode({ a: 1, b: 2, c: 'x'.repeat(MiB) }, 1000)).toBe('entry-too-large');
    const chained = busyWith({ value: [] });
    expectSame(chained, () => nested(500));
    expect(chained.encode(nested(501), Infinity)).toBe('value-too-deep');
  });
});

test('cut or damaged bytes give the same value, or the same error', () => {
  const row = (i) => ({ a: `text ${i}`, b: [i, 300, 0.5][i], c: true, d: null, e: [i], f: i / 3 });
  const busy = busyWith(row(0));
  const whole = busy.serialize(times(3, row)).subarray(2, -4);
  const pick = seededPicker();
  // A cut leaves the rest in the same memory, where a read past the end would find it.
  const cut = times(whole.length, (length) => whole.subarray(0, length));
  const damaged = times(3000, () => whole.with(pick(whole.length), pick([256, 0x40][pick(2)])));
  const outcomeOf = (codec, bytes) => {
    try {
      return codec.decodePortable(STRUCTURED, bytes);
    } catch (error) {
      return error.code ?? assert.fail(error);
    }
  };
  for (const bytes of cut) expect(outcomeOf(busy, bytes)).toBe('ERR_MEMSHARE_UNREADABLE_VALUE');
  for (const bytes of damaged)
    assert.deepStrictEqual(outcomeOf(busy, bytes), outcomeOf(newCodec(), bytes));
});

test('short strings return exactly, whatever their units', () => {
  const busy = busyWith({ a: 'text' });
  const units = [...'aaaaaa\x7f\x80\xff\u0100\u07ff\u0800\uffff😀', '\uD800', '\uDBFF', '\uDC00'];
  const pick = seededPicker();
  const text = (letters) => times(pick(36), () => (pick(9) < letters ? 'a' : units[pick(17)]));
  const rows = times(3000, (i) => ({ a: text(i % 9).join('') }));
  expectSame(busy, () => rows);
});

test.each([1, 8, 9, 100])('an array of %i keeps its holes and named properties', (length) => {
  const busy = busyWith({ a: [] });
  for (const holes of [[], [0], [length - 1], [0, length >> 1]]) {
    for (const named of [{}, { x: 1 }, { x: undefined, '-1': 2 }]) {
      for (const item of [(i) => i, () => undefined]) {
        const a = Object.assign(times(length, item), named);
        for (const hole of holes) delete a[hole];
        expectSame(busy, () => ({ a }));
      }
    }
  }
});

describe('the budget for code', () => {
  const FUNCTIONS = 10;
  function setUpBudget(count) {
    const budget = new CodeBudget(FUNCTIONS * (6 + 4));
    const generate = vi.fn(() => 'code');
    const use = (slot) => {
      slot.uses++;
      if (slot.generated !== undefined) return;
      budget.clock++;
      if (slot.uses >= READS_BEFORE_GENERATING) budget.request(slot, generate);
    };
    return { slots: times(count, () => new CodeSlot(6, budget)), use, generate };
  }

  test('is not churned by more equally busy shapes than it can hold', () => {
    const { slots, use, generate } = setUpBudget(10 * FUNCTIONS);
    const pick = seededPicker();
    for (let i = 0; i < 2e6; i++) use(slots[pick(slots.length)]);
    expect(generate).toHaveBeenCalledTimes(FUNCTIONS);
  });

  test('goes to the shapes that are busy now, however busy others once were', () => {
    const { slots, use } = setUpBudget(3 * FUNCTIONS);
    for (let first = 0; first < slots.length; first += FUNCTIONS) {
      const busy = slots.slice(first, first + FUNCTIONS);
      for (let i = 0; i < 20_000; i++) busy.forEach(use);
      expect(slots.filter(({ generated }) => generated)).toEqual(busy);
    }
  });
});
