/**
 * A multi-tenant, off-heap cache with a true byte limit.
 *
 * @module memshare
 */
export { type LocalChanges, Memshare } from './memshare.js';

export { hitDensity } from './policies/ranking/hit-density.js';
export { lfu } from './policies/ranking/lfu.js';
export { lru } from './policies/ranking/lru.js';
export { segmentedLru } from './policies/ranking/segmented-lru.js';
export type { RankingFunction } from './policies/ranking/ranking-function.js';

export { adaptive } from './policies/sharing/adaptive.js';
export { idleTax, type IdleTaxOptions } from './policies/sharing/idle-tax.js';
export { partitioned } from './policies/sharing/partitioned.js';
export {
  sharedWithCredits,
  type SharedWithCreditsOptions,
} from './policies/sharing/shared-with-credits.js';
export type * from './policies/sharing/sharing-policy.js';

export type { Codec, TypeCodec, Types } from './values/codec/types.js';
export type { Frozen } from './values/frozen/frozen.js';
export type { Size } from './support/size.js';
export type { Bus, BusStats } from './options/bus.js';
export type * from './options/types.js';
export type * from './snapshot/types.js';
export type { CacheStats, CleanerStats, TenantStats, Usage } from './engine/stats.js';
export type { ForecastPoint } from './engine/arbiter/forecast/tally.js';
export type { ErrorCode } from './support/errors.js';
export type { TenantView } from './tenant-view.js';
