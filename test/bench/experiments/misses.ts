/** Misses against lru-cache in the same memory, at half, once and twice the capacity. */
import { hitDensity, idleTax, partitioned } from 'memshare';
import type { Contender } from '../../../src/cli/replay/contender.js';
import { byteSize, fixed } from '../../../src/cli/output/format.js';
import { lruCache } from '../../../src/cli/replay/lru-contender.js';
import { memshare } from '../../../src/cli/replay/memshare-contender.js';
import { missesOf, replay, type Result } from '../../../src/cli/replay/replay.js';
import { asOneTenant, boundless, exactLru } from './contenders.js';
import type { Experiment } from './experiment.js';

const LEAST_CAPACITY = 64 * 2 ** 10;
const MOST_CAPACITY = 16 * 2 ** 30;

const manyTenants = (capacity: number): Contender[] => [
  lruCache('One lru-cache for each tenant', { capacity, perTenant: true }),
  lruCache('One lru-cache for all', { capacity }),
  memshare('partitioned()', { capacity, reservedShare: 1, sharing: partitioned() }),
  memshare('idleTax()', { capacity, reservedShare: 1, sharing: idleTax() }),
  memshare('Credits, 75% reserved', { capacity, reservedShare: 0.75 }),
  memshare('Credits (default)', { capacity }),
  memshare('Credits with hitDensity', { capacity, ranking: hitDensity() }),
];

const oneTenant = (capacity: number): Contender[] => [
  exactLru(capacity),
  lruCache('lru-cache', { capacity }),
  asOneTenant(memshare('Memshare with lru', { capacity })),
  asOneTenant(memshare('Memshare with hitDensity', { capacity, ranking: hitDensity() })),
];

export const misses: Experiment = async ({ source, capacity }) => {
  const capacities = [Math.floor(capacity / 2), capacity, capacity * 2].filter(
    (bytes) => bytes >= LEAST_CAPACITY && bytes <= MOST_CAPACITY,
  );

  /** Each contender's misses over the first one's, with `floor` taken from both. */
  async function ratios(contendersAt: typeof oneTenant, floor: number): Promise<string[][]> {
    const columns: Result[][] = [];
    for (const bytes of capacities) columns.push(await replay(source, contendersAt(bytes)));
    const above = (result: Result) => missesOf(result) - floor;
    const rows = columns[0].map(({ name }, row) => [
      name,
      ...columns.map((results) => fixed(above(results[row]) / above(results[0]), 3)),
    ]);
    return [['Set-up', ...capacities.map(byteSize)], ...rows];
  }

  const [unavoidable] = (await replay(source, [boundless()])).map(missesOf);
  return [
    {
      title: 'Avoidable misses over those of one lru-cache for each tenant',
      rows: await ratios(manyTenants, unavoidable),
    },
    { title: 'As one tenant: misses over those of exact LRU', rows: await ratios(oneTenant, 0) },
  ];
};
