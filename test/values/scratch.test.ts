import { expect, test } from 'vitest';
import { spareNoBuffers } from '../../src/support/free-buffer.js';
import { MAX_KEPT_BYTES, Scratch } from '../../src/support/scratch.js';

test('a loan ends when the next begins, and not when it grows', () => {
  const scratch = new Scratch();
  const { generation } = scratch.lend(3);
  scratch.bytes.set([1, 2, 3]);
  for (const sizeBytes of [10_000, 2 * MAX_KEPT_BYTES, 4 * MAX_KEPT_BYTES]) {
    scratch.grow(sizeBytes, 3);
    scratch.check(generation);
    expect(scratch.view.byteLength).toBeGreaterThanOrEqual(sizeBytes);
    expect([...scratch.bytes.subarray(0, 3)]).toEqual([1, 2, 3]);
  }
  scratch.lend(3);
  expect(() => scratch.check(generation)).toThrow(/reused its working memory/);
});

test('a large buffer is reused until the next microtask, and then freed', async () => {
  spareNoBuffers();
  const scratch = new Scratch();
  const small = scratch.lend(100).memory;
  const large = scratch.lend(2 * MAX_KEPT_BYTES).memory;
  expect(scratch.lend(2 * MAX_KEPT_BYTES).memory === large).toBe(true);
  const { memory: larger, generation } = scratch.lend(4 * MAX_KEPT_BYTES);
  expect(large.byteLength).toBe(0);
  await undefined;
  expect([larger.byteLength, scratch.memory === small]).toEqual([0, true]);
  expect(() => scratch.check(generation)).toThrow(/reused its working memory/);
});
