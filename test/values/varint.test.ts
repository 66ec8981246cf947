import { expect, test } from 'vitest';
import { NO_VARINT, varintAt, varintBytes, writeVarint } from '../../src/values/varint.js';
import { uint } from '../snapshot/by-hand.js';

const read = (bytes, end = bytes.length) =>
  varintAt(new DataView(Uint8Array.from(bytes).buffer), 0, end);

test('the numbers around each power of two are written in their shortest form, and read back', () => {
  const view = new DataView(new ArrayBuffer(8));
  for (let bits = 1; bits <= 53; bits++) {
    for (const value of [2 ** (bits - 1) - 1, 2 ** (bits - 1), 2 ** bits - 1]) {
      const bytes = uint(value);
      expect([...new Uint8Array(view.buffer, 0, writeVarint(view, 0, value))]).toEqual(bytes);
      expect([varintBytes(value), read(bytes)]).toEqual([bytes.length, value]);
      for (const next of [0, 0xff]) expect(read([...bytes, next, next, next])).toBe(value);
      expect(read(bytes, bytes.length - 1)).toBe(NO_VARINT);
    }
  }
});

test.each([
  ['padded', [0x81, 0]],
  ['padded to a word', [0xff, 0xff, 0xff, 0]],
  ['padded past 28 bits', [0x81, 0x80, 0x80, 0x80, 0]],
  ['too large', uint(2 ** 53)],
  ['endless', new Array(100).fill(0xff)],
])('one that is %s is refused', (_, bytes) => {
  expect(read(bytes)).toBe(NO_VARINT);
});
