/** Drives examples/service as its users would: real workers, on loopback, against the built package. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { rename } from 'node:fs/promises';
import http from 'node:http';
import { createInterface } from 'node:readline';
import { json } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { expect, it, onTestFinished } from 'vitest';

const MAIN = fileURLToPath(new URL('../../examples/service/main.mjs', import.meta.url));
const PATIENT = { timeout: 60_000, interval: 10 };

async function startService(env = {}) {
  const child = spawn(process.execPath, [MAIN], {
    env: { ...process.env, HOST: '127.0.0.1', PORT: '0', METRICS_PORT: '0', WORKERS: '2', ...env },
  });
  let log = '';
  child.stderr.on('data', (data) => (log += data));
  const closed = once(child, 'close');
  const stop = () => (child.kill('SIGTERM'), closed);
  onTestFinished(stop);
  const [line] = await Promise.race([
    once(createInterface(child.stdout), 'line'),
    closed.then(() => Promise.reject(new Error(log))),
  ]);
  const { api, metrics, data } = JSON.parse(line);

  /** Each request has a connection of its own, so the primary deals them out to all workers. */
  async function send(path, body?) {
    const options = body && { method: 'PUT', headers: { 'content-type': 'application/json' } };
    const request = http.request(api + path, { agent: false, ...options });
    const [response] = await once(request.end(JSON.stringify(body)), 'response');
    const { statusCode: status, headers } = response;
    return { status, worker: headers['x-worker'], body: await json(response) };
  }

  async function askBothWorkers(path) {
    const bodies = new Map();
    while (bodies.size < 2) {
      const { worker, body } = await send(path);
      bodies.set(worker, body);
    }
    return [...bodies.values()];
  }

  async function scrape() {
    const text = await (await fetch(metrics)).text();
    const rows = Array.from(text.matchAll(/^memshare_(\S+) (\S+)$/gm));
    return Object.fromEntries(rows.map(([, series, value]) => [series, Number(value)]));
  }

  return { send, askBothWorkers, scrape, data, stop, log: () => log };
}

it('shows a change in every worker, merges their metrics, and shuts down cleanly', async () => {
  const { send, askBothWorkers, scrape, data, stop, log } = await startService();
  const pricesAt = async (path) =>
    (await askBothWorkers(path)).map((body) => [body].flat()[0].price);
  for (const path of ['/acme/products/1', '/acme/products', '/globex/products/1']) {
    expect(await pricesAt(path)).toEqual([10, 10]);
  }

  await send('/acme/products/1', { price: 5 });
  await expect.poll(async () => (await scrape()).bus_received_total, PATIENT).toBe(2);
  expect(await pricesAt('/acme/products/1')).toEqual([5, 5]);
  expect(await pricesAt('/acme/products')).toEqual([5, 5]);
  expect(await pricesAt('/globex/products/1')).toEqual([10, 10]);
  expect((await send('/nobody/products/1')).status).toBe(404);
  expect((await send('/initech/products/9')).status).toBe(404);

  expect(await scrape()).toMatchObject({
    capacity_bytes: 2 * 64 * 2 ** 20,
    'cleaner_mode{mode="event-loop"}': 1,
    'tenant_limit_bytes{tenant="globex"}': 2 * 8 * 2 ** 20,
    'tenant_entries{tenant="acme"}': 4,
    bus_sent_total: 2,
    load_failures_total: 0,
    rejections_total: 0,
  });
  await expect.poll(async () => (await scrape()).bus_in_touch, PATIENT).toBe(1);
  expect(await stop()).toEqual([0, null]);
  expect([log(), existsSync(data)]).toEqual(['', false]);
});

it('serves stale values while its database is down, and shows the failures in its metrics', async () => {
  const { send, askBothWorkers, scrape, data } = await startService({ TTL_MS: '0' });
  const old = await askBothWorkers('/acme/products/1');
  await expect.poll(async () => (await scrape()).loading, PATIENT).toBe(0);

  await rename(data, `${data}-down`);
  onTestFinished(() => rename(`${data}-down`, data));
  expect((await send('/globex/products/1')).status).toBe(500);
  await expect.poll(() => askBothWorkers('/acme/products/1'), PATIENT).toEqual(old);
  await expect.poll(async () => (await scrape()).loading, PATIENT).toBe(0);

  const metrics = await scrape();
  const failures = metrics['tenant_load_failures_total{tenant="acme"}'];
  expect(failures).toBeGreaterThanOrEqual(2);
  expect(metrics['tenant_stale_hits_total{tenant="acme"}']).toBeGreaterThanOrEqual(2);
  expect(metrics.load_failures_total).toBe(failures + 1);
});
