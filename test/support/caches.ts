import { onTestFinished } from 'vitest';
import { Memshare, type MemshareOptions } from '../../src/index.js';
import { checkStructure } from './structure.js';

/** Opens a cache that, unless the test closes it, is checked and closed when the test ends. */
export function openCache<V = unknown>(options: MemshareOptions): Memshare<V> {
  const cache = new Memshare<V>(options);
  onTestFinished(() => {
    try {
      checkStructure(cache);
    } catch (error) {
      if (error.code !== 'ERR_MEMSHARE_CLOSED') throw error;
    } finally {
      cache.close();
    }
  });
  return cache;
}
