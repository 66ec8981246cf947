import { memcachedVersion } from '../../adapters/memcached/real-memcached.js';
import { compareMisses } from './misses.js';
import { compareThroughput } from './throughput.js';

interface Options {
  /** `'misses'` or `'throughput'`. Default: both. */
  part?: string;
  /** The length of each timed round. */
  seconds?: number;
}

/** Prints Memshare beside real memcached, as Markdown. With no trace it uses the generated workload. */
export async function compareWithMemcached(
  tracePath: string | undefined,
  { part, seconds = 1 }: Options = {},
): Promise<void> {
  const version = memcachedVersion();
  if (version === undefined) {
    console.log('memcached is not installed, so the comparison with it is skipped.\n');
    return;
  }
  if (part !== 'throughput') await compareMisses(version, tracePath);
  if (part !== 'misses') await compareThroughput(version, seconds);
}
