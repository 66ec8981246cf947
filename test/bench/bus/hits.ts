import { Memshare } from 'memshare';
import { redisBus } from 'memshare/bus';
import { createClient } from 'redis';
import { series } from '../speed/series.js';

const KEYS = Array.from({ length: 10_000 }, (_, i) => `user:${i}`);
const VALUES = {
  'A string of 100 bytes': ['x'.repeat(100)],
  'The same, with a lifetime': ['x'.repeat(100), { ttl: 3_600_000 }],
  'An object of 5 fields': [{ id: 7, name: 'Ada', plan: 'pro', active: true, roles: ['a', 'b'] }],
};

/** Hits in a cache that has a bus if there is a `url`. */
export async function hits({ url }) {
  const bus = url && redisBus(createClient({ url }));
  const cache = new Memshare({ capacity: '64MiB', bus });
  await bus?.ready();
  const nextKey = series((fraction) => Math.floor(fraction * KEYS.length));
  const phases = Object.entries(VALUES).map(([name, [value, options]]) => {
    const prepare = () => KEYS.forEach((key) => cache.set('acme', key, value, options));
    const run = (i) => {
      const found = cache.get('acme', KEYS[nextKey(i)]);
      if (found === undefined) throw new Error('a read missed');
      return found;
    };
    return [name, { prepare, run, batch: 1000 }];
  });
  return Object.fromEntries(phases);
}
