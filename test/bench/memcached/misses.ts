/**
 * The paper's headline comparison: one memcached for each tenant, against one Memshare with the same
 * memory in all. Lifetimes are ignored on both sides, because memcached cannot follow a trace's clock.
 */
import { createHash } from 'node:crypto';
import { basename } from 'node:path';
import { adaptive, hitDensity, Memshare, type MemshareOptions } from 'memshare';
import { readBatches, type Request } from '../../../src/cli/traces/trace.js';
import { generateWorkload } from '../../../src/cli/traces/workload.js';
import { Client } from '../../adapters/memcached/client.js';
import { startMemcached } from '../../adapters/memcached/real-memcached.js';
import { printTable } from './table.js';

const MiB = 2 ** 20;
const TENANT_MIB = 26;
/** memcached hands out memory a megabyte at a time, so it needs a cache of some size to be fair to it. */
const VALUE_SCALE = 8;
const MAX_SERVERS = 32;
/** Larger values are cut to this, to fit memcached's largest item. */
const FILLER = Buffer.alloc(MiB - 1024, 'x');

export async function compareMisses(version: string, tracePath: string | undefined): Promise<void> {
  const requests = await load(tracePath);
  const tenants = [...new Set(requests.map(({ tenant }) => tenant))];
  const reads = requests.filter(({ op }) => op === 'get').length;
  console.log(`### Misses beside ${version}\n`);
  if (reads === 0 || tenants.length > MAX_SERVERS) {
    console.log(`Skipped: this needs a trace with reads and at most ${MAX_SERVERS} tenants.\n`);
    return;
  }
  const firstSights = countFirstSights(requests);
  const source = tracePath === undefined ? 'The generated workload' : basename(tracePath);
  console.log(
    `${source}, with values ${VALUE_SCALE} times as large, in ${tenants.length * TENANT_MIB} MiB.`,
    `Of ${reads.toLocaleString('en')} reads, ${percent(firstSights / reads)} are first sights;`,
    'the other misses are avoidable.\n',
  );

  const perServer = await Promise.all(
    tenants.map((id) => memcachedMisses(requests.filter(({ tenant }) => tenant === id))),
  );
  const baseline = perServer.reduce((sum, misses) => sum + misses);
  const row = (name: string, misses: number) => ({
    Cache: name,
    'Miss ratio': (misses / reads).toFixed(4),
    'Fewer misses': percent(1 - misses / baseline),
    'Fewer avoidable misses': percent(1 - (misses - firstSights) / (baseline - firstSights)),
  });
  const capacity = tenants.length * TENANT_MIB * MiB;
  const reserved = 0.75 * TENANT_MIB * MiB;
  const reservations = Object.fromEntries(tenants.map((id) => [id, { reserved }]));
  printTable([
    row(`memcached, ${TENANT_MIB} MiB a tenant`, baseline),
    row('Memshare, 75% reserved', memshareMisses(requests, { capacity, tenants: reservations })),
    row('Memshare, the defaults', memshareMisses(requests, { capacity })),
    row('Memshare, `hitDensity()`', memshareMisses(requests, { capacity, ranking: hitDensity() })),
    row('Memshare, `adaptive()`', memshareMisses(requests, { capacity, sharing: adaptive() })),
  ]);
}

async function load(tracePath: string | undefined): Promise<Request[]> {
  const batches = tracePath === undefined ? [generateWorkload()] : readBatches(tracePath);
  const requests: Request[] = [];
  for await (const batch of batches) {
    for (const request of batch) {
      if (request.op === 'touch') continue;
      request.size = Math.min(VALUE_SCALE * request.size, FILLER.length);
      request.key = legalKey(request.key);
      requests.push(request);
    }
  }
  return requests;
}

function legalKey(key: string): string {
  return /^[!-~]{1,250}$/.test(key) ? key : createHash('sha1').update(key).digest('base64');
}

function countFirstSights(requests: Request[]): number {
  const seen = new Set<string>();
  let firstSights = 0;
  for (const { tenant, key, op } of requests) {
    if (op === 'get' && !seen.has(`${key} ${tenant}`)) firstSights++;
    seen.add(`${key} ${tenant}`);
  }
  return firstSights;
}

/** Each read waits for its reply, so that a miss is filled before the next read, as in Memshare's replay. */
async function memcachedMisses(requests: Request[]): Promise<number> {
  const server = await startMemcached(TENANT_MIB);
  try {
    const client = await Client.connect(server.port);
    let misses = 0;
    for (const { op, key, size } of requests) {
      if (op === 'get') {
        client.send(`get ${key}\r\n`);
        if ((await client.read('END\r\n')) !== 'END\r\n') continue;
        misses++;
      }
      const data = FILLER.toString('latin1', 0, size);
      client.send(op === 'delete' ? `delete ${key}\r\n` : `set ${key} 0 0 ${size}\r\n${data}\r\n`);
      await client.read();
    }
    return misses;
  } finally {
    await server.stop();
  }
}

/** In process, with the very entries that the server would store for a client. */
function memshareMisses(requests: Request[], options: MemshareOptions): number {
  let nowMs = 0;
  const cache = new Memshare({ cleaner: 'inline', seed: 1, clock: () => nowMs, ...options });
  for (const { timeMs, op, tenant, key, size } of requests) {
    nowMs = timeMs;
    if (op === 'delete') cache.delete(tenant, key);
    else if (op === 'set' || cache.get(tenant, key) === undefined) {
      cache.set(tenant, key, FILLER.subarray(0, size));
    }
  }
  const { misses } = cache.stats();
  cache.close();
  return misses;
}

function percent(share: number): string {
  return Number.isFinite(share) ? `${(100 * share).toFixed(1)}%` : 'n/a';
}
