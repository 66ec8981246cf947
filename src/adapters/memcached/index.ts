/**
 * Serves a cache over memcached's text protocol, so that other processes can share it.
 *
 * @module memshare/memcached
 */
export { type MemcachedItem, readItem } from './item.js';
export type { Authenticate, MemcachedServerOptions } from './options.js';
export { createMemcachedServer } from './server.js';
