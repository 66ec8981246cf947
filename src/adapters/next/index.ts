/**
 * Cache handlers for Next.js.
 *
 * @module memshare/next
 */
export { createCacheHandler, createUseCacheHandler } from './create.js';
export type * from './types.js';
