/** Real servers on loopback, and tiers in front of them. */
import * as redis5 from 'redis';
import * as redis6 from 'redis6';
import { beforeAll, describe, expect, onTestFinished, vi } from 'vitest';
import { freePort, startRedis } from '../../../examples/redis-tier/redis-server.mjs';
import { createRedisTier } from '../../../src/adapters/redis/index.js';
import { openCache } from '../../support/caches.js';

const SLOTS = 16_384;
/** A cluster's bus is this far above its port. */
const BUS_OFFSET = 10_000;

/** The package that `connect` uses. */
let library = redis5;

/** Declares the tests once for each version of node-redis, and gives them its package's name. */
export function onEachNodeRedis(declare) {
  describe.each([
    ['node-redis 5', 'redis', redis5],
    ['node-redis 6', 'redis6', redis6],
  ])('%s', (_, name, chosen) => {
    beforeAll(() => {
      library = chosen;
      return () => void (library = redis5);
    });
    declare(name);
  });
}

export const ignore = () => {};

/** Redis keeps real time, so these tests wait for a condition, and allow it far longer than it needs. */
export const eventually = (check) => vi.waitFor(check, { timeout: 30_000, interval: 10 });

/** A server, and `send` to give it commands as any other client would. */
export async function startServer(options = {}) {
  const server = await startRedis(options);
  const admin = await redis5.createClient({ url: server.url }).on('error', ignore).connect();
  return {
    ...server,
    admin,
    send: (...command) => admin.sendCommand(command.map((x) => (Buffer.isBuffer(x) ? x : `${x}`))),
    freeze: () => process.kill(server.pid, 'SIGSTOP'),
    thaw: () => process.kill(server.pid, 'SIGCONT'),
    stop() {
      if (admin.isOpen) admin.destroy();
      return server.stop();
    },
  };
}

/** A server for one test. */
export async function startOwnServer(options) {
  const server = await startServer(options);
  onTestFinished(() => server.stop());
  return server;
}

/** A number from a server's `INFO`. */
export async function figureOf(server, name) {
  return Number(
    new RegExp(`^${name}[:=]\\D*(\\d+)`, 'm').exec(await server.send('INFO', 'all'))[1],
  );
}

async function startNode() {
  const settings = [
    ...['--cluster-enabled', 'yes', '--cluster-require-full-coverage', 'no'],
    ...['--cluster-allow-replica-migration', 'no', '--repl-diskless-sync-delay', '0'],
  ];
  for (let attempt = 1; ; attempt++) {
    const port = await freePort();
    if (port + BUS_OFFSET > 65_535) continue;
    try {
      const node = await startServer({ port, settings });
      return { ...node, id: await node.send('CLUSTER', 'MYID') };
    } catch (error) {
      // The port of the bus may be taken.
      if (attempt >= 20) throw error;
    }
  }
}

/** Three masters with a third of the slots each, and on request a replica of the first. */
export async function startCluster({ withReplica = false } = {}) {
  const nodes = [];
  while (nodes.length < (withReplica ? 4 : 3)) nodes.push(await startNode());
  const slots = Array.from({ length: SLOTS }, (_, slot) => slot);
  const firstOwnerOf = (slot) => nodes[Math.floor((slot * 3) / SLOTS)];
  for (const [i, node] of nodes.entries()) {
    const own = slots.filter((slot) => firstOwnerOf(slot) === node);
    if (own.length > 0) await node.send('CLUSTER', 'ADDSLOTS', ...own);
    await node.send('CLUSTER', 'SET-CONFIG-EPOCH', i + 1);
    for (const { port } of nodes.slice(0, i)) await node.send('CLUSTER', 'MEET', '127.0.0.1', port);
  }
  if (withReplica) await eventually(() => nodes[3].send('CLUSTER', 'REPLICATE', nodes[0].id));
  await eventually(async () => {
    for (const node of nodes) {
      expect(await node.send('CLUSTER', 'INFO')).toMatch(/state:ok\s+cluster_slots_assigned:16384/);
    }
    if (withReplica) expect(await nodes[3].send('INFO', 'replication')).toMatch(/link_status:up/);
  });

  const slotOf = (name) => nodes[1].send('CLUSTER', 'KEYSLOT', name);
  return {
    nodes,
    slotOf,
    /** A key of the tenant, in a slot that `node` started with. */
    async keyOn(node, tenant) {
      for (let i = 0; ; i++) {
        if (firstOwnerOf(await slotOf(`memshare:${tenant}:k${i}`)) === node) return `k${i}`;
      }
    },
    /** Moves a slot's keys as a resharding does, and returns the step that hands the slot over. */
    async migrate(slot, from, to) {
      await to.send('CLUSTER', 'SETSLOT', slot, 'IMPORTING', from.id);
      await from.send('CLUSTER', 'SETSLOT', slot, 'MIGRATING', to.id);
      const names = await from.send('CLUSTER', 'GETKEYSINSLOT', slot, 1000);
      for (const name of names) await from.send('MIGRATE', '127.0.0.1', to.port, name, 0, 30_000);
      return async () => {
        for (const node of [to, from]) await node.send('CLUSTER', 'SETSLOT', slot, 'NODE', to.id);
      };
    },
    stop: () => Promise.all(nodes.map((node) => node.stop())),
  };
}

/** A client as a user would make it: of a cluster if `target` has nodes, whose first is its only root. */
export async function connect(target, options = {}) {
  const client = target.nodes
    ? library.createCluster({ rootNodes: [{ url: target.nodes[0].url }], ...options })
    : library.createClient({ url: target.url, ...options });
  await client.on('error', ignore).connect();
  onTestFinished(() => {
    if (client.isOpen) client.destroy();
  });
  return client;
}

/** A tier with a cache and a client of its own, as one process has. */
export async function openTier(
  target,
  { cache: settings, client: clientOptions, ...options } = {},
) {
  const cache = openCache({ capacity: '4MiB', ...settings });
  const client = await connect(target, clientOptions);
  const errors = [];
  const onError = (error) => errors.push(error);
  const tier = await createRedisTier(cache, client, { timeout: 20_000, onError, ...options });
  onTestFinished(() => tier.close());
  return { tier, cache, client, errors };
}

/** Waits until the tier answers with `value` from a local copy. */
export function holdsCopy(tier, tenant, key, value) {
  return eventually(async () => {
    const { localHits } = tier.stats();
    expect(await tier.get(tenant, key)).toEqual(value);
    expect(tier.stats().localHits).toBe(localHits + 1);
  });
}

export function comesToRead(tier, tenant, key, value) {
  return eventually(async () => expect(await tier.get(tenant, key)).toEqual(value));
}

/** A loader that ends when the test says so. */
export function slowLoader() {
  const loader = vi.fn(() => new Promise((resolve) => (loader.finish = resolve)));
  loader.started = () => eventually(() => expect(loader).toHaveBeenCalled());
  return loader;
}

/** Holds up the event loop. */
export function pause(ms) {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}
