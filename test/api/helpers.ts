import { setTimeout as realDelay } from 'node:timers/promises';
import { expect, onTestFinished, vi } from 'vitest';
import { openCache } from '../support/caches.js';

export const KiB = 2 ** 10;
export const MiB = 2 ** 20;
export const MODES = ['inline', 'event-loop', 'worker'] as const;
export const VALUE = 'v'.repeat(200);

/** Opens a seeded cache of 1 MiB with a manual clock, and records what its listeners are told. */
export function setUp(options = {}) {
  const time = { now: 0 };
  const removed = [];
  const rejected = [];
  const cache = openCache({
    capacity: MiB,
    cleaner: 'inline',
    seed: 1,
    clock: () => time.now,
    onRemove: (...event) => removed.push(event),
    onReject: (...event) => rejected.push(event),
    ...options,
  });
  return { cache, time, removed, rejected };
}

export function keysNamed(prefix, count) {
  return Array.from({ length: count }, (_, i) => `${prefix}${i}`);
}

/** Stores `count` entries, and returns their keys. */
export function fill(cache, tenant, count, { prefix = 'k', value = VALUE, ...options } = {}) {
  const keys = keysNamed(prefix, count);
  expect(keys.filter((key) => !cache.set(tenant, key, value, options))).toEqual([]);
  return keys;
}

let floods = 0;

/** Writes new keys, never to be read, that add up to `times` the capacity. */
export function flood(cache, tenant, times = 1.5) {
  const count = Math.ceil((times * cache.stats().capacity) / VALUE.length);
  return fill(cache, tenant, count, { prefix: `flood${floods++ % 1000}:`.padStart(9, '_') });
}

/** The part of `keys`, from 0 to 1, that the cache holds. */
export function shareHeld(cache, tenant, keys) {
  return keys.filter((key) => cache.has(tenant, key)).length / keys.length;
}

/** Reads a key, and stores it on a miss. Returns whether it was a hit. */
export function readThrough(cache, tenant, key) {
  const isHit = cache.get(tenant, key) !== undefined;
  if (!isHit) cache.set(tenant, key, VALUE);
  return isHit;
}

/** Returns a seeded source of whole numbers below a bound. */
export function seededPicker(state = 1) {
  return (bound) => {
    state = (state * 48_271) % 0x7fffffff;
    return state % bound;
  };
}

/** Waits for the background cleaner, until `assertion` passes. */
export function eventually(assertion) {
  return vi.waitFor(assertion, { interval: 2, timeout: 120_000 });
}

/** Lets timers, and so the background cleaner, have a turn. */
export function nextTurn() {
  return realDelay(0);
}

/** Collects the process warnings of this test, rather than printing them. */
export function captureWarnings() {
  const warnings = [];
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation((w) => void warnings.push(w));
  onTestFinished(() => spy.mockRestore());
  return warnings;
}

export function errorOf(action) {
  try {
    action();
  } catch (error) {
    return error;
  }
  return expect.unreachable('nothing was thrown');
}

export function fail() {
  throw new Error('boom');
}

/** A chain of objects, `depth` deep. */
export function nested(depth) {
  let value = {};
  for (let level = 1; level < depth; level++) value = { value };
  return value;
}

/** A loader whose result the test decides later. */
export function slowLoader() {
  const load = vi.fn(({ signal }) => {
    load.signal = signal;
    return new Promise((resolve, reject) => Object.assign(load, { resolve, reject }));
  });
  return load;
}
