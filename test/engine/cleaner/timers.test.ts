/** What the cleaner's timers take from Node and from test runners that neither documents. */
import { mock } from 'node:test';
import { afterEach, expect, test, vi } from 'vitest';
import { Timers } from '../../../src/engine/cleaner/timers.js';

function setUp() {
  const target = { onTurn: vi.fn(), onAlarm: vi.fn() };
  return { target, timers: new Timers(target) };
}

afterEach(() => {
  vi.useRealTimers();
  vi.unstubAllGlobals();
  mock.timers.reset();
});

test.each([
  ['real', () => {}, false],
  ["Vitest's", () => vi.useFakeTimers(), true],
  ["node:test's", () => mock.timers.enable(), true],
])('%s timers are known by their marks', (_, install, areFake) => {
  install();
  const { timers } = setUp();
  timers.requestTurn();
  expect(timers.areFake).toBe(areFake);
  timers.stop();
});

test('fake timers with no mark, and no immediates, still give each turn', () => {
  const callbacks = [];
  vi.stubGlobal('setImmediate', undefined);
  vi.stubGlobal('setTimeout', (callback) => callbacks.push(callback));
  vi.stubGlobal('clearTimeout', () => {});
  const { timers, target } = setUp();
  for (const count of [1, 2]) {
    timers.requestTurn();
    callbacks.pop()();
    expect(target.onTurn).toHaveBeenCalledTimes(count);
  }
});
