import { randomUUID } from 'node:crypto';
import fc from 'fast-check';
import { Memshare } from 'memshare';
import { clusterBus } from 'memshare/bus';
import { createTestCache } from 'memshare/testing';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { textsOfKind } from '../../support/sample-values.js';
import { backends, OVERFLOW } from './backends.js';

const newCache = () => new Memshare({ capacity: '1MiB', cleaner: 'inline', seed: 1 });
const sum = (series) => [...series.values()].reduce((a, b) => a + b, 0);

let cache;
beforeEach(() => void (cache = newCache()));
afterEach(() => cache.close());

function hit(tenant, times = 1) {
  cache.set(tenant, 'key', 'value');
  for (let i = 0; i < times; i++) cache.get(tenant, 'key');
}

describe.each(backends)('%s', (_, register) => {
  it("reports the cache's and each tenant's figures", async () => {
    cache.configureTenant('acme', { reserved: '100KiB' });
    hit('acme', 3);
    const scrape = register(cache);
    for (let i = 0; i < 6000; i++) {
      const key = `key${(i * i) % 2399}`;
      if (!cache.get('acme', key)) cache.set('acme', key, 'x'.repeat(1000));
    }
    cache.set('acme', 'huge', 'x'.repeat(2 ** 20));

    const { total, series } = await scrape();
    const all = cache.stats();
    const acme = cache.stats('acme');
    expect(acme.evictions).toBeGreaterThan(0);
    const shared = ['hits', 'misses', 'sets', 'rejections', 'evictions', 'expirations', 'entries'];
    for (const [name, field] of [...shared.map((name) => [name, name]), ['used', 'bytes']]) {
      expect(total(name), name).toBe(all[field]);
      expect(series(`tenant_${name}`).get('acme'), name).toBe(acme[field]);
    }
    expect(['capacity', 'allocated', 'cleaner_passes', 'cleaner_moved'].map(total)).toEqual([
      all.capacity,
      all.allocatedBytes,
      all.cleaner.passes,
      all.cleaner.bytesMoved,
    ]);
    const tenantOnly = ['reserved', 'guaranteed', 'target', 'average_target', 'shadow_hits'];
    expect(tenantOnly.map((name) => series(`tenant_${name}`).get('acme'))).toEqual([
      acme.reserved,
      acme.guaranteed,
      acme.target,
      acme.averageTarget,
      acme.shadowHits,
    ]);
    const modes = Object.fromEntries(series('cleaner_mode'));
    expect(modes).toEqual({ 'event-loop': 0, worker: 0, inline: 1 });
  });

  it('reports what compression saves, which is 0 until it is on and after a clear', async () => {
    const scrape = register(cache, { maxTenantLabels: 2, tenants: ['acme', 'plain'] });
    const saved = async () => {
      const { total, series } = await scrape();
      const byTenant = series('tenant_compression_saved');
      const ofTenants = ['acme', 'plain', OVERFLOW].map((id) => byTenant.get(id));
      return [total('compression_saved'), ...ofTenants];
    };
    expect(await saved()).toEqual([0, 0, 0, 0]);

    const textOf = textsOfKind(1);
    for (const id of ['acme', 'unlabelled']) cache.configureTenant(id, { compress: true });
    for (const id of ['acme', 'unlabelled', 'plain'])
      for (let i = 0; i < 400; i++) cache.set(id, `key${i}`, textOf(i));
    const [acme, unlabelled] = ['acme', 'unlabelled'].map((id) => cache.stats(id).savedBytes);
    expect(Math.min(acme, unlabelled)).toBeGreaterThan(0);
    expect(await saved()).toEqual([acme + unlabelled, acme, 0, unlabelled]);
    cache.clear();
    expect(await saved()).toEqual([0, 0, 0, 0]);
  });

  it('reads the cache once for each collection, and only its labelled tenants', async () => {
    for (let i = 0; i < 500; i++) hit(`tenant${i}`);
    const scrape = register(cache, { maxTenantLabels: 2 });
    await scrape();
    const stats = vi.spyOn(cache, 'stats');
    hit('tenant0');
    expect(stats).not.toHaveBeenCalled();
    expect((await scrape()).total('hits')).toBe(501);
    expect(stats).toHaveBeenCalledTimes(3);
  });

  it('labels named tenants first, then reserved ones, then the largest', async () => {
    hit('small', 5);
    cache.set('large', 'key', 'x'.repeat(5000));
    cache.configureTenant('reserved', { reserved: '1KiB' });
    const scrape = register(cache, { maxTenantLabels: 3, tenants: ['named'] });
    const hits = (await scrape()).series('tenant_hits');
    expect([...hits.keys()]).toEqual(['named', 'reserved', 'large', OVERFLOW]);
    expect(hits.get(OVERFLOW)).toBe(5);
  });

  it('keeps labels for tenants that do something, if only fail', async () => {
    for (let i = 0; i < 150; i++) {
      cache.configureTenant(`customer${i}`, { limit: '100KiB' });
      cache.invalidateTag(`customer${i}`, 'all');
    }
    const scrape = register(cache);
    expect([...(await scrape()).series('tenant_hits').keys()]).toEqual([OVERFLOW]);
    hit('customer120', 3);
    await cache.fetch('customer130', 'key', () => Promise.reject(new Error())).catch(() => {});
    const { series } = await scrape();
    expect(new Set(series('tenant_hits').keys())).toEqual(
      new Set(['customer120', 'customer130', OVERFLOW]),
    );
    expect(series('tenant_load_failures').get('customer130')).toBe(1);
  });

  it('checks thousands of idle tenants in turns, but labels one that holds entries at once', async () => {
    for (let i = 0; i < 5000; i++) cache.configureTenant(`customer${i}`, { limit: '100KiB' });
    const scrape = register(cache);
    const labels = async () => [...(await scrape()).series('tenant_reserved').keys()];
    await scrape();
    hit('customer7');
    expect(await labels()).toEqual(['customer7']);

    cache.configureTenant('customer4000', { reserved: '1KiB' });
    const stats = vi.spyOn(cache, 'stats');
    for (let i = 0; i < 3; i++) await scrape();
    expect(stats.mock.calls.length).toBeLessThan(5100);
    expect(await labels()).toEqual(['customer7', 'customer4000']);
  });

  it('reports loads, stale hits and removals', async () => {
    using cache = createTestCache();
    const scrape = register(cache, { maxTenantLabels: 1, tenants: ['acme'] });
    for (const tenant of ['acme', 'other']) {
      const options = { ttl: 1, staleIfError: 60_000 };
      await cache.fetch(tenant, 'key', () => (cache.advance(1500), 'value'), options);
      cache.advance(1);
      await cache.fetch(tenant, 'key', () => Promise.reject(new Error()), options);
      cache.set(tenant, 'gone', 1);
      cache.delete(tenant, 'gone');
      cache.invalidateTag(tenant, 'tag');
      void cache.fetch(tenant, 'slow', () => new Promise(() => {}));
    }
    const { total, series } = await scrape();
    const each = {
      loads: 2,
      load_failures: 1,
      load_time: 1.5,
      loading: 1,
      stale_hits: 1,
      deletes: 1,
      invalidations: 1,
    };
    for (const [name, value] of Object.entries(each)) {
      expect([total(name), ...series(`tenant_${name}`).values()], name).toEqual([
        2 * value,
        value,
        value,
      ]);
    }
  });

  it('reports a limit only while there is one', async () => {
    cache.configureTenant('acme', { limit: 50_000 });
    const scrape = register(cache, { tenants: ['acme', 'free'] });
    expect([...(await scrape()).series('tenant_limit')]).toEqual([['acme', 50_000]]);
    cache.configureTenant('acme', { limit: Infinity });
    expect((await scrape()).series('tenant_limit').get('acme') ?? Infinity).toBe(Infinity);
  });

  it('reports a bus, and shows it as cut off once the cache is closed', async () => {
    const bus = clusterBus({ channel: randomUUID() });
    using joined = new Memshare({ capacity: '1MiB', bus });
    const scrape = register(joined);
    await bus.ready();
    joined.delete('acme', 'key');
    await bus.flush();
    const names = ['in_touch', 'serving', 'sent', 'received', 'waiting', 'drops'].map(
      (name) => `bus_${name}`,
    );
    expect(names.map((await scrape()).total)).toEqual([1, 1, 1, 0, 0, 0]);
    joined.close();
    expect(names.map((await scrape()).total)).toEqual([0, 0, 1, 0, 0, 0]);
    expect((await register(cache)()).series('bus_in_touch').size).toBe(0);
  });

  it('reports a Redis tier', async () => {
    const stats = {
      tracking: true,
      localHits: 2,
      remoteHits: 3,
      misses: 4,
      invalidations: 5,
      errors: 6,
    };
    const { total } = await register(cache, { tier: { stats: () => stats } })();
    const names = ['tracking', 'local_hits', 'remote_hits', 'misses', 'invalidations', 'errors'];
    expect(names.map((name) => total(`redis_${name}`))).toEqual([1, 2, 3, 4, 5, 6]);
  });

  it('gives out 100 labels unless told otherwise', async () => {
    for (let i = 0; i < 150; i++) hit(`tenant${i}`);
    const hits = (await register(cache)()).series('tenant_hits');
    expect([hits.size, hits.get(OVERFLOW)]).toEqual([101, 50]);
  });

  it('keeps counting for a tenant that leaves and comes back', async () => {
    const scrape = register(cache);
    hit('acme', 5);
    await scrape();
    cache.removeTenant('acme');
    hit('acme', 2);
    expect((await scrape()).series('tenant_hits').get('acme')).toBe(7);
  });

  it.each(['acme', ''])('counts all that %j does after it comes back, however much', async (id) => {
    const scrape = register(cache, { tenants: [id] });
    let expected = 0;
    for (const count of [5, 8, 8, 0, 3]) {
      hit(id, count);
      hit('x'.repeat(300), 2);
      expect((await scrape()).series('tenant_hits').get(id)).toBe((expected += count));
      cache.removeTenant(id);
    }
  });

  it('keeps counting for an empty tenant that the cache forgot', async () => {
    const scrape = register(cache, { maxTenantLabels: 1 });
    hit('acme', 5);
    await scrape();
    cache.clear('acme');
    for (let i = 0; i < 300; i++) cache.set(`passing${i}`, 'key', undefined);
    expect(cache.stats('acme').hits).toBe(0);
    hit('acme', 8);
    expect((await scrape()).series('tenant_hits').get('acme')).toBe(13);
  });

  it('counts the empty id in the overflow, unless it is named', async () => {
    hit('', 3);
    expect([...(await register(cache)()).series('tenant_hits')]).toEqual([[OVERFLOW, 3]]);
  });

  it('takes nothing back from the overflow when a tenant gets its label', async () => {
    const scrape = register(cache);
    hit('acme', 5);
    cache.delete('acme', 'key');
    expect((await scrape()).series('tenant_hits').get(OVERFLOW)).toBe(5);
    hit('acme', 2);
    const hits = (await scrape()).series('tenant_hits');
    expect([hits.get('acme'), hits.get(OVERFLOW)]).toEqual([2, 5]);
  });

  it('keeps labels bounded, counters rising and sums right as tenants come and go', async () => {
    const tenant = fc.constantFrom(...'abcdef');
    const step = fc.tuple(fc.constantFrom('set', 'get', 'get', 'delete', 'removeTenant'), tenant);
    const rounds = fc.array(fc.array(step, { maxLength: 12 }), { minLength: 5 });
    const property = fc.asyncProperty(rounds, async (rounds) => {
      using cache = newCache();
      const scrape = register(cache, { maxTenantLabels: 3 });
      const counters = ['hits', 'misses', 'sets'];
      let before = await scrape();
      for (const steps of rounds) {
        for (const [method, id] of steps) cache[method](id, 'key', 'value');
        const now = await scrape();
        for (const name of [...counters, 'entries', 'used']) {
          expect(now.series(`tenant_${name}`).size).toBeLessThanOrEqual(4);
          expect(sum(now.series(`tenant_${name}`))).toBe(now.total(name));
        }
        for (const name of counters) {
          for (const [id, value] of before.series(`tenant_${name}`)) {
            expect(now.series(`tenant_${name}`).get(id)).toBeGreaterThanOrEqual(value);
          }
        }
        before = now;
      }
    });
    await fc.assert(property, { seed: 1, numRuns: 40 });
  });

  it('mistakes no tenant for the overflow', async () => {
    const ids = ['', 'overflow', 'true', 'other', '__proto__', 'a,overflow:true'];
    for (const id of ids) hit(id);
    const scrape = register(cache, { maxTenantLabels: ids.length, tenants: ids });
    hit('unlabelled', 9);
    const expected = new Map([...ids.map((id) => [id, 1]), [OVERFLOW, 9]]);
    expect((await scrape()).series('tenant_hits')).toEqual(expected);
  });

  it('counts ids that cannot be exported faithfully in the overflow', async () => {
    for (const id of ['\uD800', '\uDFFF', 'x'.repeat(257), '😀']) hit(id);
    const hits = (await register(cache)()).series('tenant_hits');
    expect([...hits]).toEqual([
      ['😀', 1],
      [OVERFLOW, 3],
    ]);
  });

  it('reports the forecast by multiple of the capacity, once there is one', async () => {
    expect((await register(cache)()).series('forecast_hit_rate').size).toBe(0);
    cache.close();
    cache = new Memshare({ capacity: '1MiB', cleaner: 'inline', seed: 1, forecast: true });
    const scrape = register(cache);
    expect((await scrape()).series('forecast_hit_rate').size).toBe(0);
    for (let i = 0; i < 20_000; i++) {
      const key = `key${(i * i) % 9973}`;
      if (!cache.get('acme', key)) cache.set('acme', key, 'x'.repeat(300));
    }
    const { series } = await scrape();
    const points = cache.forecast();
    const byMultiple = (field) =>
      new Map(points.map((point) => [`${point.bytes / 2 ** 20}`, point[field]]));
    expect(points).toHaveLength(5);
    expect(series('forecast_hit_rate')).toEqual(byMultiple('hitRate'));
    expect(series('forecast_capacity')).toEqual(byMultiple('bytes'));
    cache.resize('2MiB');
    await scrape();
    cache.close();
    expect(sum((await scrape()).series('forecast_hit_rate'))).toBe(0);
  });

  it('shows a closed cache as empty, with its last counts', async () => {
    const scrape = register(cache);
    hit('acme', 2);
    await scrape();
    cache.close();
    const { total, series } = await scrape();
    expect(['hits', 'entries', 'allocated'].map(total)).toEqual([2, 0, 0]);
    expect(series('tenant_hits').get('acme')).toBe(2);
    for (const name of ['tenant_used', 'tenant_target', 'cleaner_mode']) {
      expect(sum(series(name)), name).toBe(0);
    }
  });

  it.each([
    [{ prefix: 'my-cache' }, 'OUT_OF_RANGE'],
    [{ prefix: 1 }, 'INVALID_TYPE'],
    [{ maxTenantLabels: -1 }, 'OUT_OF_RANGE'],
    [{ maxTenantLabels: Infinity }, 'OUT_OF_RANGE'],
    [{ tenants: 'acme' }, 'INVALID_TYPE'],
    [{ tenants: ['\uD800'] }, 'OUT_OF_RANGE'],
    [{ tenants: ['a', 'b'], maxTenantLabels: 1 }, 'OUT_OF_RANGE'],
    [{ tier: {} }, 'INVALID_TYPE'],
    [{ maxTenants: 5 }, 'UNKNOWN_OPTION'],
  ])('refuses %o', (options, code) => {
    const error = expect.objectContaining({ code: `ERR_MEMSHARE_${code}` });
    expect(() => register(cache, options)).toThrow(error);
  });

  it('refuses a cache that is closed, or is none', () => {
    cache.close();
    expect(() => register(cache)).toThrow('the cache is closed');
    expect(() => register({})).toThrow('cache must be a Memshare');
  });
});
