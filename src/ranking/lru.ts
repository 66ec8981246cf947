import type { RankingFunction } from './ranking-function.js';

const LRU: RankingFunction = Object.freeze({ rank: (lastAccess: number) => lastAccess });

/** Least recently used: the entry that has gone longest without an access leaves first. */
export function lru(): RankingFunction {
  return LRU;
}
