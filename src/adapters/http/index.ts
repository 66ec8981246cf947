/**
 * A cache of HTTP responses for Express, Connect, Fastify and Fetch-style handlers. It loads no
 * framework.
 *
 * @module memshare/http
 */
export { cacheMiddleware } from './bindings/express.js';
export { cachePlugin, type PluginRequest } from './bindings/fastify.js';
export { cacheHandler } from './bindings/fetch.js';
export { isRefresh } from './refresh/background-refresh.js';
export type { HttpCacheOptions } from './options.js';
