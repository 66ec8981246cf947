/**
 * A cache as the first tier in front of Redis or Redis Cluster, for services of several processes.
 *
 * @module memshare/redis
 */
export { createRedisTier } from './tier.js';
export type * from './types.js';
