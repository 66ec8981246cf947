// The cache's figures through the OpenTelemetry SDK. A real service would use an OTLP exporter.
import assert from 'node:assert/strict';
import * as sdk from '@opentelemetry/sdk-metrics';
import { Memshare } from 'memshare';
import { registerOpenTelemetry } from 'memshare/metrics';

const exporter = new sdk.InMemoryMetricExporter(sdk.AggregationTemporality.CUMULATIVE);
const reader = new sdk.PeriodicExportingMetricReader({ exporter });
const provider = new sdk.MeterProvider({ readers: [reader] });

const cache = new Memshare({ capacity: '16MiB' });
registerOpenTelemetry(cache, provider.getMeter('memshare'));

cache.set('acme', 'key', 'value');
cache.get('acme', 'key');
await provider.forceFlush();

const [{ metrics }] = exporter.getMetrics()[0].scopeMetrics;
const hits = metrics.find(({ descriptor }) => descriptor.name === 'memshare.tenant.hits');
const [{ attributes, value }] = hits.dataPoints;
assert.deepEqual([attributes, value], [{ tenant: 'acme' }, 1]);
console.log(hits.descriptor.name, attributes, value);
await provider.shutdown();
