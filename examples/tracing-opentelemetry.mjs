// Each load becomes an OpenTelemetry span, under the span of the request that started it. A real
// service would use an OTLP exporter, and get the request's span from an HTTP instrumentation.
import { tracingChannel } from 'node:diagnostics_channel';
import { SpanStatusCode, trace } from '@opentelemetry/api';
import * as sdk from '@opentelemetry/sdk-trace-node';
import { Memshare } from 'memshare';

const exporter = new sdk.InMemorySpanExporter();
const provider = new sdk.NodeTracerProvider({
  spanProcessors: [new sdk.SimpleSpanProcessor(exporter)],
});
provider.register();
const tracer = trace.getTracer('memshare');

// All events of one load get the same object. `start` runs in the context of the call to `fetch`, so
// the span finds its parent. Keys are left out of it, since they may hold personal data.
const spans = new WeakMap();
tracingChannel('memshare:load').subscribe({
  start(load) {
    const attributes = {
      'memshare.tenant': load.tenant,
      'memshare.key_count': load.keys.length,
      'memshare.is_refresh': load.isRefresh,
    };
    spans.set(load, tracer.startSpan('memshare load', { attributes }));
  },
  error(load) {
    spans.get(load)?.recordException(load.error);
    spans.get(load)?.setStatus({ code: SpanStatusCode.ERROR });
  },
  asyncEnd: (load) => spans.get(load)?.end(),
});

const cache = new Memshare({ capacity: '16MiB' });

async function readUser(id) {
  if (id === 13) throw new Error('the database is down');
  return { id };
}

function handleRequest(tenant, id) {
  return tracer.startActiveSpan(`GET /${tenant}/users/${id}`, async (span) => {
    await cache.fetch(tenant, `user:${id}`, () => readUser(id)).catch(() => {});
    span.end();
  });
}

await Promise.all([handleRequest('acme', 1), handleRequest('globex', 13)]);
// A hit runs no loader, so it has no span.
await handleRequest('acme', 1);

await provider.forceFlush();
const finished = exporter.getFinishedSpans();
const childrenOf = (id) => finished.filter((span) => span.parentSpanContext?.spanId === id);
for (const request of childrenOf(undefined)) {
  console.log(request.name);
  for (const { name, attributes, status } of childrenOf(request.spanContext().spanId)) {
    const outcome = status.code === SpanStatusCode.ERROR ? 'failed' : 'ok';
    console.log(`  ${name} for ${attributes['memshare.tenant']}: ${outcome}`);
  }
}
await provider.shutdown();
