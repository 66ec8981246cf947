/**
 * Measures hits beside a bare handler that sends the same ready Buffer, under autocannon on loopback.
 *
 *     npm run bench:http -- [Express|Connect|Fastify|Hono]... [--rounds N] [--bytes N]...
 *
 * Each contender has a process of its own. They take turns of one second, so that a busy moment falls
 * on all alike, and each ratio is the median of the rounds' ratios. The load's own process can be what
 * limits the rate, so the server's CPU time for a request is given too.
 */
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { parseArgs } from 'node:util';
import autocannon from 'autocannon';
import { printTable } from '../memcached/table.js';

const CONTENDERS = {
  Express: ['bare', 'memshare', 'apicache'],
  Connect: ['bare', 'memshare', 'apicache'],
  Fastify: ['bare', 'memshare'],
  Hono: ['bare', 'memshare'],
};
/** A count, since on a slow machine a few seconds are too few to compile the hot code. */
const WARM_UP_REQUESTS = 5000;

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: 'string', default: '7' },
    bytes: { type: 'string', multiple: true, default: ['1000', '100000'] },
  },
});
const frameworks = positionals.length > 0 ? positionals : Object.keys(CONTENDERS);
const isWithin = (text, most) => /^[1-9]\d*$/.test(text) && Number(text) <= most;
if (
  !frameworks.every((name) => Object.hasOwn(CONTENDERS, name)) ||
  !isWithin(values.rounds, 100) ||
  !values.bytes.every((text) => isWithin(text, 1_000_000))
) {
  const names = Object.keys(CONTENDERS).join('|');
  console.error(`Usage: [${names}]... [--rounds 1 to 100] [--bytes 1 to 1000000]...`);
  process.exit(1);
}

async function start(framework, contender, bytes) {
  const env = { ...process.env, NODE_ENV: 'production' };
  const child = fork(new URL('server.ts', import.meta.url), [framework, contender, bytes], { env });
  const [port] = await once(child, 'message');
  const url = `http://127.0.0.1:${port}/page`;
  const { byteLength } = await (await fetch(url)).arrayBuffer();
  if (byteLength !== Number(bytes)) throw new Error(`${contender} sent ${byteLength} bytes`);
  return { contender, child, url, turns: [] };
}

async function workOf(child) {
  child.send('report');
  return (await once(child, 'message'))[0];
}

async function takeTurn({ contender, child, url }) {
  const before = await workOf(child);
  const result = await autocannon({ url, connections: 10, duration: 1, sampleInt: 100 });
  const after = await workOf(child);
  if (result.errors + result.non2xx > 0) throw new Error(`${contender} failed some requests`);
  if (contender !== 'bare' && after.calls !== 1) throw new Error(`${contender} missed`);
  const { total } = result.requests;
  const seconds = (result.finish - result.start) / 1000;
  return { rate: total / seconds, cpuUs: (after.cpuUs - before.cpuUs) / total };
}

const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];

async function measure(framework, bytes) {
  const servers = await Promise.all(
    CONTENDERS[framework].map((each) => start(framework, each, bytes)),
  );
  for (const { url } of servers)
    await autocannon({ url, amount: WARM_UP_REQUESTS, sampleInt: 100 });
  for (let round = 0; round < Number(values.rounds); round++) {
    for (const server of round % 2 === 0 ? servers : servers.toReversed()) {
      server.turns.push(await takeTurn(server));
    }
  }
  for (const { child } of servers) child.disconnect();
  const [bare] = servers;
  return servers.map(({ contender, turns }) => ({
    Framework: framework,
    Bytes: bytes,
    Contender: contender,
    'Requests a second': median(turns.map(({ rate }) => rate)).toFixed(0),
    'Of bare': median(turns.map(({ rate }, i) => rate / bare.turns[i].rate)).toFixed(2),
    'Server CPU, µs': median(turns.map(({ cpuUs }) => cpuUs)).toFixed(1),
  }));
}

const rows = [];
for (const framework of frameworks) {
  for (const bytes of values.bytes) rows.push(...(await measure(framework, bytes)));
}
printTable(rows);
