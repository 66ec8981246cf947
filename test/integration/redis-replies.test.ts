/** One server, when it is demoted, or answers with errors. */
import { rmSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { startProxy } from '../adapters/redis/proxy.js';
import {
  comesToRead,
  connect,
  eventually,
  figureOf,
  holdsCopy,
  ignore,
  openTier,
  startOwnServer,
  onEachNodeRedis,
} from '../adapters/redis/servers.js';

/** A replica never gets this server's data, and so keeps its own. */
const NO_SYNC = ['--repl-diskless-sync', 'yes', '--repl-diskless-sync-delay', '600'];

/** A tier with a copy of a value, behind an address that can be led to a second server. */
async function setUp(settings = [], options = {}) {
  const first = await startOwnServer({ settings });
  const second = await startOwnServer({ settings: NO_SYNC });
  await (await openTier(second)).tier.set('acme', 'plan', 'second');
  const address = await startProxy(first);
  const opened = await openTier(address, { localTtl: Infinity, ...options });
  await eventually(() => opened.tier.set('acme', 'plan', 'first'));
  await holdsCopy(opened.tier, 'acme', 'plan', 'first');
  const demote = () => first.send('REPLICAOF', '127.0.0.1', second.port);
  return { first, second, address, demote, ...opened };
}

const connectionsTo = (server) => figureOf(server, 'total_connections_received');

/** Waits until a heartbeat has been sent and its reply handled, since the next has been sent. */
async function heartbeatsPass(server) {
  const before = await figureOf(server, 'cmdstat_hello');
  await eventually(async () =>
    expect(await figureOf(server, 'cmdstat_hello')).toBeGreaterThan(before + 2),
  );
}

onEachNodeRedis(() => {
  describe('after a failover behind one address', () => {
    it('a tier that only reads moves to the new master', async () => {
      const { second, address, demote, tier } = await setUp();
      address.pointAt(second);
      await demote();
      await holdsCopy(tier, 'acme', 'plan', 'second');
    });

    it('a tier serves reads from the old master until the address moves', async () => {
      const { first, second, address, demote, tier } = await setUp();
      const { remoteHits } = tier.stats();
      const before = await connectionsTo(first);
      await demote();
      await expect(tier.set('acme', 'seats', 5)).rejects.toThrow('READONLY');
      await eventually(async () => expect(await connectionsTo(first)).toBeGreaterThan(before + 1));
      await eventually(() => expect(tier.stats().tracking).toBe(true));
      expect([await tier.get('acme', 'plan'), tier.stats().remoteHits]).toEqual([
        'first',
        remoteHits,
      ]);

      address.pointAt(second);
      await eventually(() => tier.set('acme', 'seats', 5));
      await holdsCopy(tier, 'acme', 'plan', 'second');
    });

    it('a tier that is opened on a replica stays there until it has to write', async () => {
      const { first, second, address, demote, tier: earlier } = await setUp();
      await earlier.close();
      await demote();
      const { tier } = await openTier(address);
      address.pointAt(second);
      await heartbeatsPass(first);
      await holdsCopy(tier, 'acme', 'plan', 'first');
      await eventually(() => tier.delete('acme', 'seats'));
      await holdsCopy(tier, 'acme', 'plan', 'second');
    });

    it('MASTERDOWN ends the copies, though the address has not moved yet', async () => {
      const { second, address, demote, tier } = await setUp(['--replica-serve-stale-data', 'no']);
      await demote();
      await comesToRead(tier, 'acme', 'plan', undefined);
      address.pointAt(second);
      await holdsCopy(tier, 'acme', 'plan', 'second');
    });
  });

  it.each(['READONLY', 'MOVED', 'REDIRECT', 'LOADING', 'MASTERDOWN', 'NOAUTH', 'WRONGPASS'])(
    '%s to a write leads to a new connection, though heartbeats are answered',
    async (code) => {
      const { second, address, tier } = await setUp();
      address.pointAt(second);
      address.refuseWith(`${code} not here`);
      await expect(tier.set('acme', 'seats', 5)).rejects.toThrow(code);
      await holdsCopy(tier, 'acme', 'plan', 'second');
    },
  );

  async function failToSave(server) {
    const [, folder] = await server.send('CONFIG', 'GET', 'dir');
    rmSync(folder, { recursive: true });
    await server.send('CONFIG', 'SET', 'save', '3600 1');
    await server.send('BGSAVE');
    await eventually(() => expect(server.send('PING')).rejects.toThrow('MISCONF'));
  }

  it.each([
    ['OOM', (server) => server.send('CONFIG', 'SET', 'maxmemory', 1)],
    ['NOREPLICAS', (server) => server.send('CONFIG', 'SET', 'min-replicas-to-write', 1)],
    ['NOPERM', (server) => server.send('ACL', 'SETUSER', 'default', '-set')],
    ['MISCONF', failToSave],
  ])('%s fails the write, and leaves the connection and the copies', async (code, cause) => {
    const { first, tier, cache, errors } = await setUp();
    const before = await connectionsTo(first);
    await cause(first);
    await expect(tier.set('acme', 'seats', 5)).rejects.toThrow(code);
    await heartbeatsPass(first);
    expect([await connectionsTo(first), [...cache.keys('acme')].length]).toEqual([before, 1]);
    expect(errors).toEqual([]);
    await holdsCopy(tier, 'acme', 'plan', 'first');
    await holdsCopy((await openTier(first)).tier, 'acme', 'plan', 'first');
  });

  it('BUSY suspends the copies until the script ends', async () => {
    const { first, tier, cache } = await setUp(['--lua-time-limit', '1']);
    const script = (await connect(first)).eval('while true do end').catch(ignore);
    await eventually(() => expect(tier.set('acme', 'seats', 5)).rejects.toThrow('BUSY'));
    await eventually(() => expect(tier.stats().tracking).toBe(false));
    expect(await tier.fetch('acme', 'plan', () => 'loaded')).toBe('loaded');
    await Promise.all([first.send('SCRIPT', 'KILL'), script]);
    await eventually(() => expect(tier.stats().tracking).toBe(true));
    expect([...cache.keys('acme')]).toHaveLength(1);
    expect(await tier.get('acme', 'plan')).toBe('first');
  });

  it('BUSY for too long leads to a new connection', async () => {
    const { first, second, address, tier } = await setUp(['--lua-time-limit', '1'], {
      timeout: 2000,
    });
    address.pointAt(second);
    (await connect(first)).eval('while true do end').catch(ignore);
    await holdsCopy(tier, 'acme', 'plan', 'second');
  });

  it('LOADING is a miss, until the server has its data again', async () => {
    const { first, tier, errors } = await setUp([
      ...['--enable-debug-command', 'local', '--rdbcompression', 'no'],
      ...['--loading-process-events-interval-bytes', '1024', '--key-load-delay', '10000'],
    ]);
    await first.send('DEBUG', 'POPULATE', 5000, 'filler', 1024);
    const reloaded = (await connect(first)).sendCommand(['DEBUG', 'RELOAD']);
    await eventually(() => expect(errors[0].message).toMatch('LOADING'));
    expect(await tier.get('acme', 'plan')).toBe(undefined);
    await first.send('CONFIG', 'SET', 'key-load-delay', 0);
    await reloaded;
    await holdsCopy(tier, 'acme', 'plan', 'first');
  });
});
