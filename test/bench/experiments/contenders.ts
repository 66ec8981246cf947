/** Set-ups that only the experiments need. */
import { adaptive } from 'memshare';
import type { Contender } from '../../../src/cli/replay/contender.js';
import { lruCache } from '../../../src/cli/replay/lru-contender.js';
import { memshare } from '../../../src/cli/replay/memshare-contender.js';
import { RANKINGS } from '../../../src/cli/replay/set-ups.js';
import type { Request } from '../../../src/cli/traces/request.js';

/** About the least that any real cache could spend on an entry. */
export const IDEAL_OVERHEAD_BYTES = 32;

export function exactLru(capacity: number): Contender {
  return lruCache('Exact LRU', { capacity, overheadBytes: IDEAL_OVERHEAD_BYTES });
}

/** It never evicts, so its misses are those that no cache could avoid. */
export function boundless(): Contender {
  return lruCache('No limit', { capacity: Number.MAX_SAFE_INTEGER });
}

/** Each ranking under credits, and then `adaptive()`, which needs none. */
export function eachRanking(capacity: number): Contender[] {
  const ranked = Object.entries(RANKINGS).map(([name, ranking]) =>
    memshare(name, { capacity, ranking: ranking() }),
  );
  return [...ranked, memshare('adaptive()', { capacity, sharing: adaptive() })];
}

/** Hides the tenants from a cache, so that all entries compete by rank alone. */
export function asOneTenant({ name, open }: Contender): Contender {
  return {
    name,
    open(tenants, clock) {
      const cache = open(['all'], clock);
      const prefixes = new Map(tenants.map((tenant, index) => [tenant, `${index}:`]));
      const merged = <T extends Pick<Request, 'tenant' | 'key'>>(request: T): T => ({
        ...request,
        tenant: 'all',
        key: prefixes.get(request.tenant) + request.key,
      });
      return {
        get: (request) => cache.get(merged(request)),
        set: (request) => cache.set(merged(request)),
        touch: (request) => cache.touch(merged(request)),
        delete: (request) => cache.delete(merged(request)),
        memoryOf: () => ({ bytes: NaN }),
        close: () => cache.close(),
      };
    },
  };
}
