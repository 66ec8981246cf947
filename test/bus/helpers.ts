/** Buses with a cache, or with a stand-in that records what it is asked to remove. */
import { expect, onTestFinished, vi } from 'vitest';
import { JOIN } from '../../src/options/bus.js';
import { openCache } from '../support/caches.js';

let channels = 0;

/** A channel that no other test uses. */
export const newChannel = () => `test-${process.pid}-${++channels}`;

export const key = (tenant, key) => ({ kind: 'key', tenant, key });
export const tag = (tenant, tag) => ({ kind: 'tag', tenant, tag });

/** Joins a bus as a cache would. `heard` leaves out the drop at the first contact. */
export function join(bus, onApply = () => {}) {
  const heard = [];
  const membership = bus[JOIN]({
    apply(removal) {
      if (!removal.isFirstContact) heard.push(removal);
      onApply(removal);
    },
  });
  onTestFinished(() => membership.leave());
  return { bus, heard, ...membership };
}

/** A cache with the bus that `makeBus` makes from these options, and the errors that the bus reports. */
export function openWithBus(makeBus, options = {}, cacheOptions = {}) {
  const errors = [];
  const bus = makeBus({ onError: (error) => errors.push(error), ...options });
  return { bus, errors, cache: openCache({ capacity: '16MiB', ...cacheOptions, bus }) };
}

/** Two caches that are in touch on a channel of their own. */
export async function openPair(makeBus, options = {}, makeSecond = makeBus) {
  const channel = newChannel();
  const [a, b] = [makeBus, makeSecond].map((make) => openWithBus(make, { channel, ...options }));
  await Promise.all([a.bus.ready(), b.bus.ready()]);
  return { a, b, channel };
}

/** Real servers keep real time, so their tests wait for a condition, and allow it far longer than it needs. */
export const eventually = (check) => vi.waitFor(check, { timeout: 60_000, interval: 10 });

/** Waits until the cache is in touch and has just these keys of the tenant. Being cut off does not count. */
export function comesToHold({ cache, bus }, tenant, keys) {
  return eventually(() => {
    const held = [...cache.keys(tenant)].sort();
    expect([bus.stats().isInTouch, held]).toEqual([true, keys]);
  });
}

export function fill({ cache }, tenant, keys) {
  for (const name of keys) cache.set(tenant, name, 'old');
}
