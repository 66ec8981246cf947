/** A cluster, when slots move and masters hang, die or are deposed. */
import { expect, it, onTestFinished } from 'vitest';
import {
  comesToRead,
  eventually,
  holdsCopy,
  openTier,
  startCluster,
  onEachNodeRedis,
} from '../adapters/redis/servers.js';

/** A tier with a copy of `key`, which is on the first node, and of `safeKey`, on the third. */
async function setUp({ withReplica, ...options } = {}) {
  const cluster = await startCluster({ withReplica });
  onTestFinished(cluster.stop);
  const { nodes } = cluster;
  const opened = await openTier(cluster, { localTtl: Infinity, ...options });
  const [key, safeKey] = await Promise.all([0, 2].map((i) => cluster.keyOn(nodes[i], 'acme')));
  for (const each of [key, safeKey]) {
    await eventually(() => opened.tier.set('acme', each, 'free'));
    await holdsCopy(opened.tier, 'acme', each, 'free');
  }
  const name = `memshare:acme:${key}`;
  return { cluster, nodes, key, safeKey, name, slot: await cluster.slotOf(name), ...opened };
}

onEachNodeRedis(() => {
  it('follows a key while its slot moves, and afterwards', async () => {
    const { cluster, nodes, tier, key, slot, errors } = await setUp();
    const { tier: peer } = await openTier(cluster);
    const handOver = await cluster.migrate(slot, nodes[0], nodes[1]);
    for (const value of ['pro', 'team']) {
      await peer.set('acme', key, value);
      await holdsCopy(tier, 'acme', key, value);
    }
    await handOver();
    for (const value of ['max', 'ultra']) {
      await peer.set('acme', key, value);
      await holdsCopy(tier, 'acme', key, value);
    }
    await peer.clear('acme');
    await comesToRead(tier, 'acme', key, undefined);
    expect(errors).toEqual([]);
  });

  it('drops the copies of a slot that changes hands with no invalidation', async () => {
    const { nodes, tier, key, slot } = await setUp();
    // The old owner keeps the key, and so has nothing to say about it.
    await nodes[0].send('CLUSTER', 'DELSLOTS', slot);
    await eventually(async () => {
      await nodes[1].send('CLUSTER', 'SETSLOT', slot, 'NODE', nodes[1].id);
      await nodes[2].send('CLUSTER', 'SETSLOT', slot, 'NODE', nodes[1].id);
      expect(await tier.get('acme', key)).toBe(undefined);
    });
  });

  it.each([
    ['is killed', (node) => node.stop()],
    ['hangs', (node) => node.freeze()],
  ])('serves the other masters when its only root node %s', async (_, fail) => {
    const { nodes, tier, key, safeKey, errors } = await setUp({ timeout: 200 });
    await fail(nodes[0]);
    await comesToRead(tier, 'acme', key, undefined);
    expect(await tier.fetch('acme', key, () => 'loaded')).toBe('loaded');
    await expect(tier.set('acme', key, 'pro')).rejects.toThrow();
    await expect(tier.clear('other')).rejects.toThrow();
    expect(errors).not.toEqual([]);

    await nodes[2].send('CLIENT', 'KILL', 'TYPE', 'normal');
    await eventually(() => tier.set('acme', safeKey, 'pro'));
    await comesToRead(tier, 'acme', safeKey, 'pro');
  });

  it('drops its copies when a node says that the cluster is down, and recovers with it', async () => {
    const { nodes, tier, cache, key, safeKey } = await setUp();
    const requireCoverage = (answer) =>
      nodes[0].send('CONFIG', 'SET', 'cluster-require-full-coverage', answer);
    await requireCoverage('yes');
    await nodes[0].send('CLUSTER', 'DELSLOTS', 0);
    await eventually(() => expect(tier.set('acme', key, 'pro')).rejects.toThrow('CLUSTERDOWN'));
    expect([...cache.keys('acme')]).toEqual([]);
    await comesToRead(tier, 'acme', safeKey, 'free');
    await requireCoverage('no');
    await eventually(() => tier.set('acme', key, 'team'));
    await holdsCopy(tier, 'acme', key, 'team');
  });

  it('times out a call to a master that hangs, while the others go on answering', async () => {
    const { nodes, tier, key, safeKey } = await setUp({ timeout: 200 });
    nodes[0].freeze();
    let failure;
    tier.set('acme', key, 'pro').catch((error) => (failure = error));
    while (failure === undefined) await tier.set('acme', safeKey, 'pro').catch(() => {});
    expect(failure.message).toBe('Redis did not answer within 200 ms');
  });

  it('reconnects under a caller that retries without a pause', async () => {
    const { nodes, tier, key } = await setUp();
    await nodes[0].send('CLIENT', 'KILL', 'TYPE', 'normal');
    const giveUpAt = performance.now() + 30_000;
    let isStored = false;
    while (!isStored && performance.now() < giveUpAt) {
      isStored = await tier.set('acme', key, 'pro').catch(() => false);
    }
    expect(isStored).toBe(true);
  });

  it.each([
    ['dies', (master) => master.stop()],
    ['lives on', () => {}],
  ])('moves to the replica that takes over from a master that %s', async (_, fail) => {
    const { nodes, tier, key, name } = await setUp({ withReplica: true });
    const [master, , , replica] = nodes;
    await eventually(async () => expect(await replica.send('DBSIZE')).toBe(1));
    await fail(master);
    await replica.send('CLUSTER', 'FAILOVER', 'TAKEOVER');
    await eventually(() => replica.send('DEL', name));
    await comesToRead(tier, 'acme', key, undefined);

    await eventually(() => tier.set('acme', key, 'pro'));
    await holdsCopy(tier, 'acme', key, 'pro');
    expect(await replica.send('DEL', name)).toBe(1);
    await comesToRead(tier, 'acme', key, undefined);
  });
});
