/** Both libraries behind one face, so that one suite runs against each. */
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { registerOpenTelemetry, registerPromClient } from 'memshare/metrics';
import client from 'prom-client';

class ManualReader extends MetricReader {
  async onForceFlush() {}
  async onShutdown() {}
}

export function newMeter(readerOptions?) {
  const reader = new ManualReader(readerOptions);
  const meter = new MeterProvider({ readers: [reader] }).getMeter('test');
  async function collect() {
    const { resourceMetrics, errors } = await reader.collect();
    if (errors.length > 0) throw errors[0];
    return resourceMetrics.scopeMetrics.flatMap(({ metrics }) => metrics);
  }
  return { meter, collect };
}

/** Stands for the overflow series among tenants' ids. */
export const OVERFLOW = Symbol('overflow');

/** Takes `[name, labels, value]` rows. Names lose their prefix and suffixes: `tenant_used`. */
function scrapeOf(rows) {
  const points = (name) => rows.filter((row) => row[0] === name);
  const keyOf = ({ tenant, mode, multiple, overflow }) =>
    overflow === 'true' ? OVERFLOW : (tenant ?? mode ?? multiple);
  return {
    total: (name) => points(name)[0][2],
    series: (name) => new Map(points(name).map(([, labels, value]) => [keyOf(labels), value])),
  };
}

function openTelemetry(cache, options?) {
  const { meter, collect } = newMeter();
  registerOpenTelemetry(cache, meter, options);
  const rowsOf = ({ descriptor, dataPoints }) => {
    const name = descriptor.name.split('.').slice(1).join('_');
    return dataPoints.map(({ attributes, value }) => [name, attributes, value]);
  };
  return async () => scrapeOf((await collect()).flatMap(rowsOf));
}

function promClient(cache, options?) {
  const registry = new client.Registry();
  registerPromClient(cache, client, { registry, ...options });
  const rowsOf = (metric) => {
    const name = metric.name.replace(/^memshare_|(_bytes|_seconds)?(_total)?$/g, '');
    return metric.values.map(({ labels, value }) => [name, labels, value]);
  };
  return async () => scrapeOf((await registry.getMetricsAsJSON()).flatMap(rowsOf));
}

/** Each registers a cache, and returns a function that scrapes it. */
export const backends = Object.entries({ openTelemetry, promClient });
