/**
 * A multi-tenant, off-heap cache with a true byte limit.
 *
 * @module memshare
 */
export { Memshare } from './memshare.js';

export { hitDensity } from './ranking/hit-density.js';
export { lfu } from './ranking/lfu.js';
export { lru } from './ranking/lru.js';
export { segmentedLru } from './ranking/segmented-lru.js';
export type { RankingFunction } from './ranking/ranking-function.js';

export { adaptive } from './sharing/adaptive.js';
export { idleTax, type IdleTaxOptions } from './sharing/idle-tax.js';
export { partitioned } from './sharing/partitioned.js';
export { sharedWithCredits, type SharedWithCreditsOptions } from './sharing/shared-with-credits.js';
export type * from './sharing/sharing-policy.js';

export type { Codec } from './codec/codec.js';
export type { TypeCodec, Types } from './codec/types.js';
export type { Frozen } from './frozen/frozen.js';
export type { Size } from './support/size.js';
export type * from './options/types.js';
export type * from './snapshot/types.js';
export type { CacheStats, CleanerStats, TenantStats, Usage } from './stats.js';
export type { ForecastPoint } from './forecast/tally.js';
export type { ErrorCode } from './support/errors.js';
export type { TenantView } from './tenant-view.js';
