// Keyv and cache-manager, each in a tenant of its own, within one budget of memory.
import assert from 'node:assert/strict';
import { createCache } from 'cache-manager';
import Keyv from 'keyv';
import { Memshare } from 'memshare';
import { KeyvMemshare } from 'memshare/keyv';

const cache = new Memshare({ capacity: '4MiB', tenants: { sessions: { reserved: '1MiB' } } });
const keyvFor = (tenant) => new Keyv(new KeyvMemshare(cache, { tenant }));

const sessions = keyvFor('sessions');
await sessions.set('abc', { user: 1 }, 60_000);

const pages = createCache({ stores: [keyvFor('pages')] });
for (let page = 0; page < 1000; page++) await pages.wrap(`/${page}`, () => 'x'.repeat(10_000));

const { evictions } = cache.stats('pages');
assert(evictions > 0);
assert.deepEqual(await sessions.get('abc'), { user: 1 });
console.log(`${evictions} pages were evicted, and the session is still there.`);
