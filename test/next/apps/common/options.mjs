import { Memshare } from 'memshare';
import { redisBus } from 'memshare/bus';
import defaultHandler from 'next/dist/server/lib/cache-handlers/default.external.js';
import fileSystemCache from 'next/dist/server/lib/incremental-cache/file-system-cache.js';
import { createClient } from 'redis';

const { CAPACITY: capacity = '64MiB', BUS_URL, REDIS_URL, HANDLERS } = process.env;

/** With `HANDLERS=next`, the same build runs with Next.js's own handlers. */
export const own =
  HANDLERS === 'next'
    ? { cacheHandler: fileSystemCache.default, useCacheHandler: defaultHandler.default }
    : undefined;

const busAt = (url) => url && redisBus(createClient({ url }), { onError() {} });

/** Its `ttl` and `codec` must not affect the handlers, nor its `Date.now` a prerender. */
function openCache() {
  const codec = { encode: () => Buffer.from('lost'), decode: () => 'lost' };
  return new Memshare({ capacity, ttl: 1, codec, bus: busAt(REDIS_URL) });
}

/** With `REDIS_URL`, the bus is that of the app's own cache. With `BUS_URL`, it is the handlers'. */
export const options = REDIS_URL
  ? { cache: (globalThis.appCache ??= openCache()) }
  : { capacity, bus: busAt(BUS_URL) };
