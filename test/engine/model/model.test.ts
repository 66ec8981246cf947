import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { afterEach, expect, test, vi } from 'vitest';
import { DictionaryCompression } from '../../../src/engine/compression/compression.js';
import { Dictionaries } from '../../../src/engine/compression/dictionaries.js';
import { seedCount } from '../../support/seeds.js';
import { useSteppedTimers, workerReady } from '../../support/turns.js';
import { play, Scenario } from './scenario.js';

const CALLS = 4000;

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

/** Checks guarantees 1 to 5 over many scenarios, and that they gave the cleaner work. */
async function forScenarios(numRuns, run) {
  const total = { evictions: 0, expirations: 0, bytesMoved: 0 };
  const property = fc.asyncProperty(fc.noShrink(fc.nat()), async (seed) => {
    const { evictions, expirations, cleaner } = await run(seed);
    total.evictions += evictions;
    total.expirations += expirations;
    total.bytesMoved += cleaner.bytesMoved;
  });
  const warnings = vi.spyOn(process, 'emitWarning');
  await fc.assert(property, { seed: 1, numRuns, unbiased: true });
  expect(Math.min(...Object.values(total))).toBeGreaterThan(100);
  expect(warnings).not.toHaveBeenCalled();
}

test('the inline cleaner keeps the guarantees', async () => {
  await forScenarios(seedCount(6, 20), (seed) =>
    play(new Scenario(seed, 'inline'), CALLS, () => {}),
  );
});

test('the event-loop cleaner keeps the guarantees between any two steps', async () => {
  const turn = useSteppedTimers();
  await forScenarios(seedCount(6, 20), (seed) =>
    play(new Scenario(seed, 'event-loop'), CALLS, turn),
  );
});

test('the worker cleaner keeps the guarantees', async () => {
  await forScenarios(seedCount(3, 8), async (seed) => {
    const scenario = new Scenario(seed, 'worker');
    await workerReady(scenario.model.cache);
    const stats = await play(scenario, CALLS, nextTurn);
    expect(stats.cleaner.mode).toBe('worker');
    return stats;
  });
});

test.each([false, true])(
  'the same seed and calls give the same results (compress: %s)',
  async (compress) => {
    const run = (seed) => play(new Scenario(seed, 'inline', compress), CALLS, () => {});
    const first = await run(7);
    expect(first.evictions).toBeGreaterThan(0);
    expect(await run(7)).toEqual(first);
    expect(await run(8)).not.toEqual(first);
  },
);

test.each(['inline', 'event-loop', 'worker'] as const)(
  'compression keeps the guarantees, with the %s cleaner',
  async (mode) => {
    const turn =
      mode === 'event-loop' ? useSteppedTimers() : mode === 'worker' ? nextTurn : () => {};
    const opened = vi.spyOn(Dictionaries.prototype, 'grow');
    const decompressed = vi.spyOn(DictionaryCompression.prototype, 'sweep');
    await forScenarios(mode === 'worker' ? seedCount(4, 6) : seedCount(5, 16), async (seed) => {
      const scenario = new Scenario(seed, mode, true);
      if (mode === 'worker') await workerReady(scenario.model.cache);
      return play(scenario, CALLS, turn);
    });
    expect(Math.min(opened.mock.calls.length, decompressed.mock.calls.length)).toBeGreaterThan(10);
  },
);
