import { AggregationTemporality, DataPointType } from '@opentelemetry/sdk-metrics';
import { Memshare } from 'memshare';
import { registerOpenTelemetry, registerPromClient } from 'memshare/metrics';
import client from 'prom-client';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { newMeter } from './backends.js';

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
