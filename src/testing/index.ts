/**
 * The real cache, made deterministic for tests.
 *
 * @module memshare/testing
 */
import { Memshare, type MemshareOptions } from '../index.js';
import { NO_ADDRESS } from '../engine/log/segment.js';
import { checkDuration, checkNumber, checkObject } from '../support/checks.js';
import { INTERNALS } from '../support/internals-key.js';
import { ManualTime } from './manual-time.js';

/** The options of {@link createTestCache}. `capacity` is 16 MiB and `seed` is 1 unless they are given. */
export type TestCacheOptions = Partial<Omit<MemshareOptions, 'clock' | 'cleaner'>>;

/** A cache whose time moves only when it is told to. It sets no timer and needs no clean-up. */
export interface TestCache<V = unknown> extends Memshare<V> {
  /** Moves the clock forward. Loads time out and expired entries are removed, so `stats` and `onRemove` are up to date. */
  advance(ms: number): void;
  /** Evicts an entry as if memory had run out, whatever its tenant has reserved. Returns whether it was there. */
  evict(tenant: string, key: string): boolean;
}

/** Opens a cache with a manual clock, a fixed seed and the inline cleaner. */
export function createTestCache<V = unknown>(options: TestCacheOptions = {}): TestCache<V> {
  checkObject('options', options);
  const { capacity = '16MiB', seed = 1 } = options;
  const time = new ManualTime();
  const clock = (): number => time.nowMs;
  const cache = new Memshare<V>({ ...options, capacity, seed, clock, cleaner: 'inline' });
  cache[INTERNALS]().fetcher.runner.startAlarm = (delayMs, ring) => time.startAlarm(delayMs, ring);

  return Object.assign(cache, {
    advance(ms: number): void {
      const { engine } = cache[INTERNALS]();
      time.advance(checkNumber('ms', checkDuration('ms', ms), 0, Number.MAX_SAFE_INTEGER));
      engine.run(({ cleaner, store }) => cleaner.sweeper.sweepAll(store.clock.now()));
    },

    evict(tenant: string, key: string): boolean {
      const wasThere = cache.has(tenant, key);
      cache[INTERNALS]().engine.run(({ reader, remover, store }) => {
        const entry = reader.locate(tenant, key, Infinity);
        if (entry === NO_ADDRESS) return;
        remover.remove(store.ownerOf(entry), entry, store.hashOf(entry), 'evicted');
      });
      return wasThere;
    },
  });
}
