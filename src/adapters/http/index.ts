/**
 * A cache of HTTP responses for Express, Connect, Fastify and Fetch-style handlers. It loads no
 * framework.
 *
 * @module memshare/http
 */
export { cacheMiddleware } from './express.js';
export { cachePlugin, type PluginRequest } from './fastify.js';
export { cacheHandler } from './fetch.js';
export type { HttpCacheOptions } from './options.js';
