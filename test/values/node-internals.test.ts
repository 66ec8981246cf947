/** The undocumented parts of Node that the codec uses for speed. A test here fails when one goes. */
import { execFileSync } from 'node:child_process';
import { describe, expect, test } from 'vitest';
import { DOCUMENTED_METHODS, textMethodsOf } from '../../src/values/codec/text.js';

describe("Buffer's methods for text", () => {
  test('are still there', () => {
    expect(textMethodsOf(Buffer.prototype) === Buffer.prototype).toBe(true);
  });

  test.each(Object.keys(DOCUMENTED_METHODS))('give way if %s goes or changes', (name) => {
    for (const method of [undefined, () => '']) {
      const prototype = Object.create(Buffer.prototype, { [name]: { value: method } });
      expect(textMethodsOf(prototype)).toBe(DOCUMENTED_METHODS);
    }
  });

  test('do the same as the documented ones', () => {
    const resultsOf = ({ latin1Write, ucs2Write, latin1Slice, ucs2Slice }) => {
      const bytes = Buffer.alloc(16, 1);
      latin1Write.call(bytes, 'café\0', 1, 5);
      ucs2Write.call(bytes, 'я\uDC00😀', 7, 8);
      return [bytes, latin1Slice.call(bytes, 1, 6), ucs2Slice.call(bytes, 7, 15)];
    };
    expect(resultsOf(DOCUMENTED_METHODS)).toEqual(resultsOf(Buffer.prototype));
  });
});

const hasGlibc = process.report.getReport().header.glibcVersionRuntime !== undefined;

test.runIf(hasGlibc)('pins still spare large reads most of their page faults', () => {
  const program = `
    const cache = new (require('memshare').Memshare)({ capacity: '8MiB' });
    cache.set('a', 'k', Buffer.alloc(25 * 4096));
    const before = process.resourceUsage().minorPageFault;
    for (let i = 0; i < 10_000; i++) {
      cache.get('a', 'k');
      if (i % 250 === 0) gc({ type: 'minor' });
    }
    console.log((process.resourceUsage().minorPageFault - before) / (25 * 10_000));`;
  // Each collection frees its buffers before it returns. Without pins, most pages then fault.
  const flags = ['--expose-gc', '--no-concurrent-array-buffer-sweeping'];
  const faultsPerPage = Number(execFileSync(process.execPath, [...flags, '--eval', program]));
  expect(faultsPerPage).toBeLessThan(0.35);
});
