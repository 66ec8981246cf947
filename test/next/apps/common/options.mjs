import { Memshare } from 'memshare';
import { redisBus } from 'memshare/bus';
import { createClient } from 'redis';

const { CAPACITY = '64MiB', REDIS_URL } = process.env;

/** With a bus, the handlers get a cache of the app's, with settings that must not affect them. */
function openCache() {
  const client = createClient({ url: REDIS_URL }).on('error', () => {});
  const codec = { encode: () => Buffer.from('lost'), decode: () => 'lost' };
  const bus = redisBus(client, { onError() {} });
  return new Memshare({ capacity: CAPACITY, ttl: 1, codec, bus });
}

export const options = REDIS_URL
  ? { cache: (globalThis.appCache ??= openCache()) }
  : { capacity: CAPACITY };
