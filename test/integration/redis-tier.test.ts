import { afterEach, beforeEach, describe, expect, it } from 'vitest';
import { startPeer } from '../../examples/redis-tier/peer.mjs';
import { startRedis } from '../../examples/redis-tier/redis-server.mjs';
import { checkout, run } from '../package/consumer.js';

let redis;
let peers = [];
beforeEach(async () => void (redis = await startRedis()));
afterEach(async () => {
  await Promise.all(peers.map((peer) => peer.stop()));
  peers = [];
  await redis?.stop();
});

async function startTwo(options = {}, second = {}) {
  const common = { url: redis.url, tenant: 'acme', localTtlMs: 3_600_000, ...options };
  peers = await Promise.all([startPeer(common), startPeer({ ...common, ...second })]);
  return peers;
}

const eventually = (read) => expect.poll(read, { timeout: 20_000, interval: 20 });
const statOf = async (peer, name) => (await peer.call('stats'))[name];

/** Messages arrive in order, so once a marker's invalidation has reached `to`, all before it have. */
async function deliver(from, to) {
  await to.call('set', 'marker', 'old');
  await from.call('set', 'marker', 'new');
  await eventually(() => to.call('get', 'marker')).toBe('new');
}

/** Writes in one process, and leaves a local copy in the other. */
async function share(from, to, key, value) {
  await from.call('set', key, value);
  await deliver(from, to);
  expect(await to.call('get', key)).toEqual(value);
}

describe('two processes in front of Redis', () => {
  it('read a value from Redis once, and then from Memshare', async () => {
    const [a, b] = await startTwo();
    const value = { name: 'Ada', photo: Buffer.from([0, 255]) };
    await share(a, b, 'key', value);
    const hits = await statOf(b, 'hits');
    expect(await b.call('get', 'key')).toEqual(value);
    expect(await statOf(b, 'hits')).toBe(hits + 1);
  });

  it("invalidate each other's copies on a write and on a delete", async () => {
    const [a, b] = await startTwo();
    await share(a, b, 'key', 'first');
    await share(a, b, 'key', 'second');
    await share(b, a, 'key', 'third');
    await a.call('delete', 'key');
    await eventually(() => b.call('get', 'key')).toBeUndefined();
  });

  it('pass on a delete from a process that has no copy', async () => {
    const [a, b] = await startTwo();
    await a.call('set', 'key', 'value');
    await b.call('delete', 'key');
    await eventually(() => a.call('get', 'key')).toBeUndefined();
  });

  it('pass on a write that is too large for the local tier', async () => {
    const [a, b] = await startTwo();
    await share(a, b, 'key', 'small');
    await a.call('set', 'key', 'x'.repeat(3 * 2 ** 20));
    expect(await statOf(a, 'rejections')).toBe(1);
    await eventually(async () => (await b.call('get', 'key')).length).toBe(3 * 2 ** 20);
  });

  it('agree after writing one key at once', async () => {
    const [a, b] = await startTwo();
    for (let round = 0; round < 10; round++) {
      await Promise.all([a.call('set', 'key', `a${round}`), b.call('set', 'key', `b${round}`)]);
      await deliver(a, b);
      await deliver(b, a);
      expect(await a.call('get', 'key')).toBe(await b.call('get', 'key'));
    }
  });

  it('keep tenants apart', async () => {
    const [a, b] = await startTwo({}, { tenant: 'other' });
    await a.call('set', 'key', 'value');
    expect(await b.call('get', 'key')).toBeUndefined();
  });
});

describe('clear()', () => {
  it("empties Redis and the caller's tier, but is not passed on", async () => {
    const [a, b] = await startTwo();
    await share(a, b, 'key', 'value');
    await a.call('clear');
    await deliver(a, b);
    expect(await a.call('get', 'key')).toBeUndefined();
    expect(await b.call('get', 'key')).toBe('value');
  });

  it('reaches peers when their local lifetime is over', async () => {
    const [a, b] = await startTwo({ localTtlMs: 500 });
    await share(a, b, 'read', 'value');
    await b.call('set', 'written', 'value', 3_600_000);
    await a.call('clear');
    await eventually(() => b.call('get', 'read')).toBeUndefined();
    await eventually(() => b.call('get', 'written')).toBeUndefined();
  });
});

describe('when Redis goes down', () => {
  async function stopRedis() {
    await redis.stop();
    for (const peer of peers) await eventually(() => statOf(peer, 'errorCount')).toBeGreaterThan(0);
  }

  it('each process goes on with its local tier', async () => {
    const [a, b] = await startTwo();
    await share(a, b, 'key', 'before');
    await stopRedis();
    expect(await b.call('get', 'missing')).toBeUndefined();
    await a.call('set', 'key', 'during');
    expect([await a.call('get', 'key'), await b.call('get', 'key')]).toEqual(['during', 'before']);
    await b.call('delete', 'key');
    expect(await b.call('get', 'key')).toBeUndefined();
  });

  it('both drop their copies once it is back, and invalidate each other again', async () => {
    const [a, b] = await startTwo();
    await share(a, b, 'key', 'before');
    await stopRedis();
    await a.call('set', 'key', 'during');
    redis = await startRedis(redis.port);
    for (const peer of peers) await eventually(() => peer.call('get', 'key')).toBeUndefined();

    // Each process has two connections, which come back at their own times.
    await eventually(() => connectionCount()).toBe(4);
    await share(a, b, 'key', 'after');
    await share(b, a, 'key', 'and again');
  });

  /** Counts the clients that have sent a command, less the one that asks. */
  async function connectionCount() {
    // Redis 7.0 knows none of the commands in the client's greeting, so each peer must send another.
    for (const peer of peers) await peer.call('get', 'missing');
    const { stdout } = await run('redis-cli', ['-u', redis.url, 'client', 'list'], checkout);
    return stdout.split('\n').filter((line) => /cmd=(?!NULL|client\|list)/.test(line)).length;
  }
});

it('runs the example', async () => {
  const { stdout, stderr } = await run(
    process.execPath,
    ['examples/redis-tier/main.mjs'],
    checkout,
  );
  expect(stdout).toContain('So does its delete.');
  expect(stderr).toBe('');
});
