// A service of several processes: Fastify under node:cluster, with a cache in each worker.
//
//   node examples/service/main.mjs
//   curl localhost:3000/acme/products/1
//   curl localhost:3000/acme/products/1 -X PUT -H 'content-type: application/json' -d '{"price":5}'
//   curl localhost:9464/metrics
//
// This file is the primary. It starts the workers, relays their removals, and merges their metrics.
import cluster from 'node:cluster';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { fileURLToPath } from 'node:url';
import { clusterBus } from 'memshare/bus';
import client from 'prom-client';
import { createDatabase } from './database.mjs';

const { HOST = '127.0.0.1', METRICS_PORT = 9464, WORKERS = 2 } = process.env;
const STOP_SIGNALS = ['SIGINT', 'SIGTERM'];
const SHUTDOWN_MS = 10_000;

const database = await createDatabase();
let isStopping = false;

// In the primary, the bus only relays. It needs no cache.
clusterBus();

cluster.setupPrimary({ exec: fileURLToPath(new URL('worker.mjs', import.meta.url)) });
function startWorker() {
  const worker = cluster.fork({ HOST, DATA_DIRECTORY: database.directory });
  let hasListened = false;
  worker.once('exit', () => {
    if (isStopping) return;
    // A worker that could not start would only fail again.
    if (hasListened) void startWorker();
    else void stop(1);
  });
  return new Promise((resolve) => {
    worker.once('listening', ({ port }) => {
      hasListened = true;
      resolve(port);
    });
  });
}

const registry = new client.AggregatorRegistry();
const metricsServer = createServer(async (request, response) => {
  try {
    const text = await registry.clusterMetrics();
    response.setHeader('Content-Type', registry.contentType).end(text);
  } catch (error) {
    response.writeHead(503).end(error.message);
  }
});
await once(metricsServer.listen(Number(METRICS_PORT), HOST), 'listening');

/** The workers stop first, since they need the primary to relay their last removals. */
async function stop(exitCode) {
  if (isStopping) return;
  isStopping = true;
  const workers = Object.values(cluster.workers).filter((worker) => !worker.isDead());
  const signalAll = (signal) => workers.forEach((worker) => worker.process.kill(signal));
  signalAll('SIGTERM');
  setTimeout(signalAll, SHUTDOWN_MS, 'SIGKILL').unref();
  const exits = await Promise.all(workers.map((worker) => once(worker, 'exit')));
  metricsServer.close();
  await database.remove();
  // A worker dies of the signal itself only before it has begun to serve, or after it has finished.
  const isClean = ([code, signal]) => code === 0 || STOP_SIGNALS.includes(signal);
  process.exitCode = exits.every(isClean) ? exitCode : 1;
}
for (const signal of STOP_SIGNALS) process.on(signal, () => stop(0));

void Promise.all(Array.from({ length: Number(WORKERS) }, startWorker)).then(([port]) => {
  const api = `http://${HOST}:${port}`;
  const metrics = `http://${HOST}:${metricsServer.address().port}/metrics`;
  console.log(JSON.stringify({ api, metrics, data: database.directory }));
});
