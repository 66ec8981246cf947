import Ioredis from 'ioredis';
import * as redis5 from 'redis';
import * as redis6 from 'redis6';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { redisBus } from '../../../src/bus/index.js';
import { ignore, startCluster, startOwnServer, startServer } from '../../adapters/redis/servers.js';
import { carriesRemovals } from '../../bus/conformance.js';
import {
  comesToHold,
  eventually,
  fill,
  newChannel,
  openPair,
  openWithBus,
} from '../../bus/helpers.js';
import { HOST, startSentinel } from './daemons.js';
import { flushAndWait, losesTouch, runScript, startNetwork } from './network.js';

const at = ({ port }) => ({ host: HOST, port });

/** Clients with every setting that could get in the bus's way. */
function nodeRedis({ createClient, createCluster, createSentinel, RESP_TYPES }) {
  const typeMapping = { [RESP_TYPES.BLOB_STRING]: Buffer, [RESP_TYPES.VERBATIM_STRING]: Buffer };
  const awkward = { commandOptions: { typeMapping }, keyPrefix: 'app:', disableOfflineQueue: true };
  const opened = async (client) => {
    await client.on('error', ignore).connect();
    onTestFinished(async () => void (client.isOpen && (await client.destroy())));
    return client;
  };
  return {
    alone: (server, login) =>
      opened(createClient({ url: `redis://${HOST}:${server.port}`, ...awkward, ...login })),
    sentinel: (sentinel, login) =>
      opened(
        createSentinel({
          name: 'main',
          sentinelRootNodes: [at(sentinel)],
          nodeClientOptions: { ...awkward, ...login },
        }),
      ),
    cluster: ({ nodes }) =>
      opened(createCluster({ rootNodes: [{ socket: at(nodes[1]) }], ...awkward })),
  };
}

function ioredis() {
  const awkward = { keyPrefix: 'app:', enableAutoPipelining: true, commandTimeout: 4000 };
  const opened = (client) => {
    onTestFinished(() => client.disconnect());
    return client.on('error', ignore);
  };
  return {
    alone: (server, login) =>
      opened(new Ioredis({ ...at(server), ...awkward, enableOfflineQueue: false, ...login })),
    sentinel: (sentinel, login) =>
      opened(new Ioredis({ name: 'main', sentinels: [at(sentinel)], ...awkward, ...login })),
    cluster: ({ nodes }) =>
      opened(new Ioredis.Cluster([at(nodes[1])], { scaleReads: 'all', redisOptions: awkward })),
  };
}

const LIBRARIES = {
  'node-redis 5': nodeRedis(redis5),
  'node-redis 6': nodeRedis(redis6),
  ioredis: ioredis(),
};
const libraries = Object.values(LIBRARIES);

const busesOf = (client) => (options) => redisBus(client, options);

/** A cache for each library, all on one channel. */
async function openAll(connect, channel = newChannel()) {
  const clients = await Promise.all(libraries.map(connect));
  const all = clients.map((client) => openWithBus(busesOf(client), { channel }));
  await Promise.all(all.map(({ bus }) => bus.ready()));
  return all;
}

/** Each removes a key of its own, and all must be without them once `maxLag` has passed. */
async function allRemove(all) {
  const keys = all.map((_, i) => `k${i}`);
  all.forEach((each) => fill(each, 'acme', keys));
  all.forEach(({ cache }, i) => cache.delete('acme', keys[i]));
  await Promise.all(all.map((each) => eventually(() => flushAndWait(each))));
  for (const { cache } of all) expect(keys.filter((key) => cache.has('acme', key))).toEqual([]);
}

/** Waits for each to drop its entries, and then shows that removals are exact again. */
async function allRecover(all) {
  for (const { bus } of all) await eventually(() => expect(bus.stats().drops).toBeGreaterThan(0));
  await eventually(async () => {
    all.forEach((each) => fill(each, 'acme', ['kept']));
    await allRemove(all);
    for (const { cache } of all) expect(cache.has('acme', 'kept')).toBe(true);
  });
}

const REPLICATION = ['--repl-diskless-sync-delay', '0'];

async function startReplica(master) {
  const replica = await startOwnServer({
    settings: [...REPLICATION, '--replicaof', HOST, `${master.port}`],
  });
  await eventually(async () => expect(await replica.send('INFO')).toMatch(/link_status:up/));
  return replica;
}

/** A master, a replica, and a sentinel that knows both. */
async function startGroup() {
  const master = await startOwnServer({ settings: REPLICATION });
  const replica = await startReplica(master);
  const sentinel = await startSentinel(master);
  onTestFinished(sentinel.stop);
  const admin = libraries[2].alone(sentinel, { enableOfflineQueue: true, enableReadyCheck: false });
  await eventually(async () =>
    expect(`${await admin.call('SENTINEL', 'replicas', 'main')}`).toMatch(/link-status,ok/),
  );
  return { master, replica, sentinel, admin };
}

let server, sentinel, cluster;
beforeAll(async () => {
  server = await startServer();
  await server.send('ACL', 'SETUSER', 'app', 'on', '>secret', '~*', '+@all');
  await server.send('ACL', 'SETUSER', 'limited', 'on', '>secret', '~*', '+@all', '-@dangerous');
  sentinel = await startSentinel(server);
  cluster = await startCluster();
});
afterAll(() => Promise.all([server, sentinel, cluster].map((each) => each?.stop())));

const LOGIN = { username: 'app', password: 'secret' };

describe.each(Object.entries(LIBRARIES))('%s', (_, library) => {
  describe('alone', () => carriesRemovals(async () => busesOf(await library.alone(server))));
  describe('with Sentinel', () =>
    carriesRemovals(async () => busesOf(await library.sentinel(sentinel))));
  describe('with Cluster', () =>
    carriesRemovals(async () => busesOf(await library.cluster(cluster))));

  test('a cache that is cut off misses, and then reads what it missed and keeps the rest', async () => {
    const network = await startNetwork(server);
    const [direct, distant] = [await library.alone(server), await library.alone(network)];
    const { a, b } = await openPair(busesOf(direct), {}, busesOf(distant));
    fill(a, 'acme', ['from b', 'kept']);
    fill(b, 'acme', ['from a', 'kept']);
    network.cut();
    a.cache.delete('acme', 'from a');
    b.cache.delete('acme', 'from b');
    await flushAndWait(a);
    expect(b.cache.get('acme', 'kept')).toBeUndefined();
    expect(b.bus.stats()).toMatchObject({ isInTouch: false, waiting: 1 });

    network.mend();
    for (const each of [a, b]) await comesToHold(each, 'acme', ['kept']);
    expect(b.errors).not.toEqual([]);
  });

  test.each(['alone', 'sentinel'])(
    "%s, it logs in as the client does, and closes its own connections and not the client's",
    async (kind) => {
      const count = async () => (await server.send('CLIENT', 'LIST')).split('user=app').length - 1;
      await eventually(async () => expect(await count()).toBe(0));
      const client = await library[kind](kind === 'alone' ? server : sentinel, LOGIN);
      const { bus, cache } = openWithBus(busesOf(client));
      await bus.ready();
      await eventually(async () => expect(await count()).toBe(3));
      cache.close();
      await eventually(async () => expect(await count()).toBe(1));
      expect(`${await client.ping()}`).toBe('PONG');
    },
  );
});

test('it waits quietly for a client that has not connected yet, and uses its map of addresses', async () => {
  const networks = await Promise.all(cluster.nodes.map(startNetwork));
  const map = Object.fromEntries(
    cluster.nodes.map(({ port }, i) => [`${HOST}:${port}`, at(networks[i])]),
  );
  const settings = { rootNodes: [{ socket: at(networks[0]) }], nodeAddressMap: map };
  const clusters = [redis5, redis6].map(({ createCluster }) => createCluster(settings));
  const group = redis5.createSentinel({ name: 'main', sentinelRootNodes: [at(sentinel)] });
  const lazy = new Ioredis.Cluster([at(networks[0])], { natMap: map, lazyConnect: true });
  const all = [group, lazy, ...clusters].map((client) =>
    openWithBus(busesOf(client.on('error', ignore))),
  );
  onTestFinished(() => lazy.disconnect());
  for (const client of [group, ...clusters]) {
    await client.connect();
    onTestFinished(() => client.destroy());
  }
  await Promise.all(all.map(({ bus }) => bus.ready()));
  expect(all.flatMap(({ errors }) => errors)).toEqual([]);

  networks.forEach((network) => network.cut());
  await Promise.all(all.slice(1).map(losesTouch));
});

describe('faults', () => {
  async function openDistant(target = server, login = {}) {
    const network = await startNetwork(target);
    const direct = await libraries[0].alone(target);
    const distant = await libraries[0].alone(network, login);
    const pair = await openPair(busesOf(direct), {}, busesOf(distant));
    fill(pair.b, 'acme', ['gone', 'other']);
    return { ...pair, network, stream: `${pair.channel}.bus` };
  }

  test('a half-open connection gives no proof, and is replaced', async () => {
    const { a, b, network } = await openDistant();
    network.silence();
    a.cache.delete('acme', 'gone');
    await flushAndWait(a);
    expect(b.cache.has('acme', 'gone')).toBe(false);
    await comesToHold(b, 'acme', ['other']);
    expect(b.errors[0].code).toBe('ERR_MEMSHARE_TIMEOUT');
  });

  test.each([
    ['trimmed', (stream) => server.send('XTRIM', stream, 'MAXLEN', 1)],
    ['emptied', (stream) => server.send('XTRIM', stream, 'MAXLEN', 0)],
    ['flushed', () => server.send('FLUSHALL')],
  ])('all is dropped if the stream is %s during a cut', async (_, lose) => {
    const { a, b, network, stream } = await openDistant();
    network.cut();
    for (const key of ['gone', 'later']) {
      a.cache.delete('acme', key);
      await a.bus.flush();
    }
    await lose(stream);
    network.mend();
    await comesToHold(b, 'acme', []);
    expect(b.bus.stats().drops).toBe(1);
  });

  test('all is dropped if a new master has the last entry heard, but not a later one', async () => {
    const master = await startOwnServer({ settings: REPLICATION });
    const replica = await startReplica(master);
    const { a, b, network, stream } = await openDistant(master);
    const lengthOn = (each) => each.send('XLEN', stream);
    await eventually(async () => expect(await lengthOn(replica)).toBe(await lengthOn(master)));
    network.cut();
    await replica.send('REPLICAOF', 'NO', 'ONE');
    a.cache.delete('acme', 'gone');
    await a.bus.flush();
    network.mend(replica);
    await comesToHold(b, 'acme', []);
  });

  test('a removal that the old master accepts after a listener has left it still arrives', async () => {
    const [old, next] = [await startOwnServer(), await startOwnServer()];
    const [ofA, ofB] = [await startNetwork(old), await startNetwork(old)];
    const clients = await Promise.all([ofA, ofB].map((network) => libraries[0].alone(network)));
    const { a, b } = await openPair(busesOf(clients[0]), {}, busesOf(clients[1]));
    ofB.cut();
    ofB.mend(next);
    await eventually(() => expect(b.bus.stats()).toMatchObject({ drops: 1, isInTouch: true }));
    fill(b, 'acme', ['gone', 'kept']);
    a.cache.delete('acme', 'gone');
    await a.bus.flush();
    ofA.cut();
    ofA.mend(next);
    await comesToHold(b, 'acme', ['kept']);
  });

  test.each(['redis', 'ioredis'])(
    'with %s, an open bus keeps a process alive only while it may yet send its removals',
    async (library) => {
      const { b, channel, network } = await openDistant();
      await runScript({ library, config: at(server), channel, waits: true });
      await comesToHold(b, 'acme', ['other']);
      network.cut();
      await runScript({ library, config: at(network), channel, waits: false });
    },
  );

  test('each lost connection ends its subscription to a credentials provider', async () => {
    let subscriptions = 0;
    const credentialsProvider = {
      type: 'streaming-credentials-provider',
      subscribe: async () => (subscriptions++, [LOGIN, { dispose: () => subscriptions-- }]),
    };
    const network = await startNetwork(server);
    const client = redis5.createClient({ socket: at(network), credentialsProvider });
    const own = openWithBus(busesOf(client));
    await own.bus.ready();
    network.cut();
    await losesTouch(own);
    own.cache.close();
    await eventually(() => expect(subscriptions).toBe(0));
  });

  test('a master that becomes a replica gives no proof', async () => {
    const [first, second] = [await startOwnServer(), await startOwnServer()];
    const { b } = await openDistant(first);
    await first.send('REPLICAOF', HOST, second.port);
    await losesTouch(b);
    await eventually(() => expect(b.errors.at(-1).message).toMatch(/is a replica/));
  });

  test('without INFO it works, and drops all after each cut', async () => {
    const { a, b, network } = await openDistant(server, { ...LOGIN, username: 'limited' });
    a.cache.delete('acme', 'gone');
    await comesToHold(b, 'acme', ['other']);
    network.cut();
    network.mend();
    await comesToHold(b, 'acme', []);
  });

  test('a full server is still heard, and gets the removals once it has room', async () => {
    const full = await startOwnServer();
    const { a, b } = await openDistant(full);
    await full.send('CONFIG', 'SET', 'maxmemory', 1);
    a.cache.delete('acme', 'gone');
    await expect(a.bus.flush()).rejects.toMatchObject({
      code: 'ERR_MEMSHARE_TIMEOUT',
      message: expect.stringContaining('OOM'),
    });
    await comesToHold(b, 'acme', ['gone', 'other']);
    await full.send('CONFIG', 'SET', 'maxmemory', 0);
    await comesToHold(b, 'acme', ['other']);
  });

  test('any client can add a removal, and an entry with no message is malformed', async () => {
    const { b, stream } = await openDistant();
    await server.send('XADD', stream, '*', 'other', 'message');
    await server.send('XADD', stream, '*', 'message', '{"tenant":"acme","key":"gone"}');
    await comesToHold(b, 'acme', ['other']);
    expect(b.errors).toMatchObject([{ code: 'ERR_MEMSHARE_BAD_MESSAGE' }]);
  });

  test('ready rejects at once for a wrong password, or a key of another type', async () => {
    const channel = newChannel();
    await server.send('SET', `${channel}.bus`, 'taken');
    for (const library of libraries) {
      const { bus } = openWithBus(busesOf(await library.alone(server)), { channel });
      await expect(bus.ready()).rejects.toThrow(/WRONGTYPE/);
    }
    const wrong = { ...LOGIN, password: 'wrong' };
    for (const client of [
      redis5.createClient({ socket: at(server), ...wrong }),
      redis6.createClient({ socket: at(server), ...wrong }),
      new Ioredis({ ...at(server), ...wrong, lazyConnect: true }),
    ]) {
      await expect(openWithBus(busesOf(client)).bus.ready()).rejects.toThrow(/WRONGPASS/);
    }
  });
});

describe('failovers, with a cache for each library', () => {
  test('Sentinel replaces a master that has died', async () => {
    const { master, sentinel } = await startGroup();
    const all = await openAll((library) => library.sentinel(sentinel));
    await master.stop();
    await allRemove(all);
    await allRecover(all);
  });

  test('Sentinel replaces a master that goes on answering', async () => {
    const { master, replica, sentinel, admin } = await startGroup();
    const all = await openAll((library) => library.sentinel(sentinel));
    // Otherwise Sentinel would disconnect its clients after some seconds, and hide a bus that stayed.
    await master.send('ACL', 'SETUSER', 'default', '-slaveof', '-replicaof', '-client|kill');
    await eventually(() => admin.call('SENTINEL', 'failover', 'main'));
    await allRecover(all);
    expect(await replica.send('CLIENT', 'LIST')).toMatch(/(cmd=xread[^]*){3}/);
  });

  test("a cluster replaces the stream's master, and then moves its slot", async () => {
    const own = await startCluster({ withReplica: true });
    onTestFinished(own.stop);
    const [first, second, , replica] = own.nodes;
    let channel, slot;
    do slot = await own.slotOf(`${(channel = newChannel())}.bus`);
    while (slot >= 16_384 / 3);
    const all = await openAll((library) => library.cluster(own), channel);

    await first.stop();
    await replica.send('CLUSTER', 'FAILOVER', 'TAKEOVER');
    await allRemove(all);
    await allRecover(all);

    const handOver = await own.migrate(slot, replica, second);
    await allRemove(all);
    await handOver();
    await allRecover(all);
  });
});
