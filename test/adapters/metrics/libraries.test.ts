import { AggregationTemporality, DataPointType } from '@opentelemetry/sdk-metrics';
import { Memshare } from 'memshare';
import { registerOpenTelemetry, registerPromClient } from 'memshare/metrics';
import client from 'prom-client';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { newMeter } from './backends.js';

const NO_READS = { localHits: 0, remoteHits: 0, misses: 0, invalidations: 0, errors: 0 };

let cache;
beforeEach(() => void (cache = new Memshare({ capacity: '1MiB' })));
afterEach(() => {
  cache.close();
  client.register.clear();
});

describe('prom-client', () => {
  it('follows the naming conventions, in the default registry', async () => {
    registerPromClient(cache, client);
    const lines = (await client.register.metrics()).split('\n');
    expect(lines).toContain('memshare_capacity_bytes 1048576');
    expect(lines).toContain('# TYPE memshare_tenant_used_bytes gauge');
    expect(lines).toContain('# TYPE memshare_cleaner_busy_seconds_total counter');
    expect(lines).toContain('memshare_tenant_hits_total{overflow="true"} 0');
  });

  it("keeps a tenant's id as text", async () => {
    registerPromClient(cache, client);
    cache.set('a"} 1\nforged{b="\\', 'key', 1);
    const lines = (await client.register.metrics()).split('\n');
    expect(lines).toContain('memshare_tenant_entries{tenant="a\\"} 1\\nforged{b=\\"\\\\"} 1');
  });

  it('works in an OpenMetrics registry', async () => {
    const registry = new client.Registry(client.openMetricsContentType);
    const unregister = registerPromClient(cache, client, { registry });
    expect((await registry.metrics()).split('\n')).toContain('memshare_hits_total 0');
    unregister();
    expect(registry.getMetricsAsArray()).toEqual([]);
  });

  it('takes a second cache only under another prefix', () => {
    registerPromClient(cache, client);
    const count = client.register.getMetricsAsArray().length;
    expect(() => registerPromClient(cache, client)).toThrow(/^prefix must be one that is free/);
    registerPromClient(cache, client, { prefix: 'pages' });
    expect(client.register.getMetricsAsArray()).toHaveLength(2 * count);
  });

  it('unregisters only its own metrics', () => {
    const unregister = registerPromClient(cache, client);
    unregister();
    registerPromClient(cache, client);
    unregister();
    expect(client.register.getSingleMetric('memshare_hits_total')).toBeDefined();
  });

  it("is right after a cluster's workers are merged", async () => {
    const open = () =>
      new Memshare({ capacity: '1MiB', cleaner: 'inline', seed: 1, forecast: true });
    const [busy, busier, fresh, closed] = [open(), open(), open(), open()];
    const registries = [busy, busier, fresh, closed].map((each) => {
      const registry = new client.Registry();
      const tier = { stats: () => ({ ...NO_READS, tracking: each !== fresh }) };
      registerPromClient(each, client, { registry, tier, tenants: ['acme', 'free'] });
      each.configureTenant('acme', { limit: 2 ** 20 });
      return registry;
    });
    for (let i = 0; i < 60_000; i++) {
      const [each, key] = [i % 3 === 0 ? busy : busier, `key${(i * i) % 9973}`];
      if (!each.get('free', key)) each.set('free', key, 'x'.repeat(300));
    }
    closed.close();

    // Workers send their metrics to the primary as JSON.
    const sent = JSON.stringify(
      await Promise.all(registries.map((each) => each.getMetricsAsJSON())),
    );
    const lines = (await client.AggregatorRegistry.aggregate(JSON.parse(sent)).metrics()).split(
      '\n',
    );
    const hitRate = (busy.forecast()[2].hitRate + busier.forecast()[2].hitRate) / 2;
    expect(lines.filter((line) => line.startsWith('memshare_tenant_limit'))).toEqual([
      `memshare_tenant_limit_bytes{tenant="acme"} ${3 * 2 ** 20}`,
    ]);
    expect(lines).toEqual(
      expect.arrayContaining([
        `memshare_capacity_bytes ${3 * 2 ** 20}`,
        `memshare_forecast_capacity_bytes{multiple="1"} ${3 * 2 ** 20}`,
        `memshare_forecast_hit_rate{multiple="1"} ${hitRate}`,
        `memshare_hits_total ${busy.stats().hits + busier.stats().hits}`,
        'memshare_cleaner_mode{mode="inline"} 1',
        'memshare_redis_tracking 0',
      ]),
    );
    for (const each of [busy, busier, fresh]) each.close();
  });

  it('refuses a registry in place of the module', () => {
    expect(() => registerPromClient(cache, client.register)).toThrow('the prom-client module');
  });
});

describe('OpenTelemetry', () => {
  const find = (metrics, name) => metrics.find(({ descriptor }) => descriptor.name === name);

  it('gives each instrument its kind and unit', async () => {
    const { meter, collect } = newMeter();
    registerOpenTelemetry(cache, meter, { prefix: 'pages' });
    const metrics = await collect();
    expect(find(metrics, 'pages.tenant.used')).toMatchObject({
      dataPointType: DataPointType.GAUGE,
      descriptor: { unit: 'By' },
    });
    expect(find(metrics, 'pages.cleaner.busy')).toMatchObject({
      isMonotonic: true,
      descriptor: { unit: 's' },
    });
  });

  it('gives a delta reader what was gained, across a removal', async () => {
    const aggregationTemporalitySelector = () => AggregationTemporality.DELTA;
    const { meter, collect } = newMeter({ aggregationTemporalitySelector });
    registerOpenTelemetry(cache, meter);
    for (const setCount of [3, 1]) {
      for (let i = 0; i < setCount; i++) cache.set('acme', 'key', i);
      const [acme] = find(await collect(), 'memshare.tenant.sets').dataPoints;
      expect(acme).toMatchObject({ attributes: { tenant: 'acme' }, value: setCount });
      cache.removeTenant('acme');
    }
  });

  it.each([
    [1998, undefined],
    [2400, () => 2402],
  ])(
    'keeps %i labels and the overflow apart, within the limit that the docs give',
    async (count, cardinalitySelector) => {
      const { meter, collect } = newMeter({ cardinalitySelector });
      registerOpenTelemetry(cache, meter, { maxTenantLabels: count });
      for (let i = 0; i < 2500; i++) cache.set(`tenant${i}`, 'key', 1);
      const { dataPoints } = find(await collect(), 'memshare.tenant.sets');
      expect(dataPoints).toHaveLength(count + 1);
      expect(dataPoints.at(-1)).toMatchObject({
        attributes: { overflow: 'true' },
        value: 2500 - count,
      });
    },
  );

  it('stops reading the cache once unregistered', async () => {
    const { meter, collect } = newMeter();
    registerOpenTelemetry(cache, meter)();
    const stats = vi.spyOn(cache, 'stats');
    await collect();
    expect(stats).not.toHaveBeenCalled();
  });

  it('refuses what is not a meter', () => {
    expect(() => registerOpenTelemetry(cache, {})).toThrow('an OpenTelemetry Meter');
  });
});
