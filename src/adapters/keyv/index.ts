/**
 * A store for Keyv 5 and 6, and so for cache-manager, cacheable and NestJS.
 *
 * @module memshare/keyv
 */
export { KeyvMemshare, type KeyvMemshareOptions } from './keyv-memshare.js';
