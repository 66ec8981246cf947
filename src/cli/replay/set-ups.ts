/** The set-ups that the command compares, in the order of its columns. */
import {
  adaptive,
  hitDensity,
  idleTax,
  lfu,
  lru,
  partitioned,
  segmentedLru,
  sharedWithCredits,
  type SharingPolicy,
} from 'memshare';
import type { Contender } from './contender.js';
import { lruCache } from './lru-contender.js';
import { memshare } from './memshare-contender.js';

export const RANKINGS = { lru, lfu, segmentedLru, hitDensity };
export type RankingName = keyof typeof RANKINGS;

/** The flags that change Memshare's set-ups. */
export interface Choices {
  ranking?: RankingName;
  reservedShare: number;
  idleTimeMs: number;
}

/** A set-up of Memshare, as its user would write it. */
export interface Settings {
  /** The call that makes the policy. */
  sharing: string;
  ranking?: RankingName;
  reservedShare: number;
}

/** The name of the set-up with Memshare's default policy. */
export const DEFAULT_SET_UP = 'credits';

export interface SetUp {
  name: string;
  description: string;
  /** Absent for lru-cache. */
  settings?: Settings;
  at(capacity: number): Contender;
}

export function setUpsFor({ ranking, reservedShare, idleTimeMs }: Choices): SetUp[] {
  const peer = (name: string, description: string, perTenant: boolean): SetUp => ({
    name,
    description,
    at: (capacity) => lruCache(name, { capacity, perTenant }),
  });

  const ours = (
    name: string,
    sharing: string,
    policy: SharingPolicy,
    reservedShare: number,
  ): SetUp => ({
    name,
    description: [
      `Memshare with ${sharing}`,
      name === DEFAULT_SET_UP && 'its default policy',
      ranking && `ranked by ${ranking}()`,
      reservedShare > 0 && `${Math.round(100 * reservedShare)}% reserved in equal parts`,
    ]
      .filter(Boolean)
      .join(', '),
    settings: { sharing, ranking, reservedShare },
    at: (capacity) =>
      memshare(name, {
        capacity,
        reservedShare,
        sharing: policy,
        ranking: ranking && RANKINGS[ranking](),
      }),
  });

  return [
    peer('lru-cache each', 'One lru-cache for each tenant, with equal parts of the memory', true),
    peer('lru-cache shared', 'One lru-cache for all tenants', false),
    ours('partitioned', 'partitioned()', partitioned(), 1),
    ours('idle tax', `idleTax({ idleTime: ${idleTimeMs} })`, idleTax({ idleTime: idleTimeMs }), 1),
    ours(DEFAULT_SET_UP, 'sharedWithCredits()', sharedWithCredits(), reservedShare),
    ours('adaptive', 'adaptive()', adaptive(), reservedShare),
  ];
}
