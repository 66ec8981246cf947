/** Each server has a process of its own, and this one makes the load. Their rounds alternate. */
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { type ServerProcess, startMemcached } from '../../adapters/memcached/real-memcached.js';
import {
  applyLoad,
  type Batch,
  CONNECTIONS,
  fill,
  KEYS,
  makeBatches,
  VALUE_BYTES,
} from './load.js';
import { printTable } from './table.js';

const MEMORY_MIB = 128;
const ROUNDS = 3;
const WRITE_SHARES = [0.05, 1];
const DEPTHS = [1, 16];
/** The unit of the times in /proc. */
const TICK_MS = 10;

type Round = Awaited<ReturnType<typeof timeRound>>;

export async function compareThroughput(version: string, seconds: number): Promise<void> {
  console.log(`### Throughput beside ${version}, one thread each\n`);
  console.log(
    `${CONNECTIONS} connections on loopback; ${KEYS.toLocaleString('en')} keys of ${VALUE_BYTES}-byte`,
    `values, all cached; the median of ${ROUNDS} rounds of ${seconds} s. Latency is that of a whole`,
    'batch. A server that is well under 100% busy was held back by the load generator.\n',
  );
  const servers = new Map<string, ServerProcess>();
  try {
    servers.set('memcached', await startMemcached(MEMORY_MIB));
    servers.set('Memshare', await startMemshare());
    for (const { port } of servers.values()) await fill(port);
    const rows = [];
    for (const depth of DEPTHS) {
      for (const share of WRITE_SHARES)
        rows.push(...(await measure(servers, share, depth, seconds)));
    }
    printTable(rows);
  } finally {
    for (const server of servers.values()) await server.stop();
  }
}

async function measure(
  servers: Map<string, ServerProcess>,
  writeShare: number,
  depth: number,
  seconds: number,
) {
  const batches = makeBatches(writeShare, depth);
  const rounds = new Map([...servers.keys()].map((name) => [name, [] as Round[]]));
  for (const { port } of servers.values()) await applyLoad(port, batches, seconds / 2);
  for (let i = 0; i < ROUNDS; i++) {
    for (const [name, server] of servers) {
      rounds.get(name)!.push(await timeRound(server, batches, seconds));
    }
  }
  const medianOf = (name: string) =>
    rounds.get(name)!.sort((a, b) => a.batchesPerSecond - b.batchesPerSecond)[ROUNDS >> 1];
  return [...servers.keys()].map((name) => {
    const { batchesPerSecond, medianMs, tailMs, busyShare } = medianOf(name);
    return {
      Writes: `${100 * writeShare}%`,
      'Commands a batch': `${depth}`,
      Server: name,
      'Commands/s': Math.round(depth * batchesPerSecond).toLocaleString('en'),
      Ratio: (batchesPerSecond / medianOf('memcached').batchesPerSecond).toFixed(2),
      'p50 (µs)': (1000 * medianMs).toFixed(0),
      'p99 (µs)': (1000 * tailMs).toFixed(0),
      Busy: Number.isNaN(busyShare) ? 'n/a' : `${(100 * busyShare).toFixed(0)}%`,
    };
  });
}

async function timeRound({ port, pid }: ServerProcess, batches: Batch[], seconds: number) {
  const cpuBeforeMs = cpuMs(pid);
  const startMs = performance.now();
  const latenciesMs = await applyLoad(port, batches, seconds);
  const elapsedMs = performance.now() - startMs;
  const busyShare = (cpuMs(pid) - cpuBeforeMs) / elapsedMs;
  const sorted = Float64Array.from(latenciesMs).sort();
  return {
    batchesPerSecond: (1000 * sorted.length) / elapsedMs,
    medianMs: sorted[Math.floor(0.5 * sorted.length)],
    tailMs: sorted[Math.floor(0.99 * sorted.length)],
    busyShare,
  };
}

/** The user and system time of a process, or `NaN` where there is no /proc. */
function cpuMs(pid: number): number {
  const path = `/proc/${pid}/stat`;
  if (!existsSync(path)) return NaN;
  const [userTicks, systemTicks] = readFileSync(path, 'utf8').split(') ')[1].split(' ').slice(11);
  return TICK_MS * (Number(userTicks) + Number(systemTicks));
}

async function startMemshare(): Promise<ServerProcess> {
  const program = new URL('memshare-server.ts', import.meta.url);
  const child = fork(program, [`${MEMORY_MIB}`], { execArgv: ['--import', 'tsx'] });
  const exited = once(child, 'exit');
  const [port] = await Promise.race([once(child, 'message'), exited.then(() => [])]);
  if (port === undefined) throw new Error('the Memshare server did not start');
  const stop = async () => {
    child.kill();
    await exited;
  };
  return { port, pid: child.pid!, stop };
}
