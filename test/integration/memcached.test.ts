/** Needs Debian's memcached and libmemcached-tools. */
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import fc from 'fast-check';
import { MemcacheClient } from 'memcache-client';
import Memcached from 'memcached';
import memjs from 'memjs';
import { readItem } from 'memshare/memcached';
import { expect, onTestFinished, test } from 'vitest';
import { Client, LOOPBACK } from '../adapters/memcached/client.js';
import { startMemcached } from '../adapters/memcached/real-memcached.js';
import { serve } from '../adapters/memcached/serve.js';
import { commands, Conversation } from './memcached-commands.js';

/** More than the server holds of one line. */
const MANY_KEYS = Array.from({ length: 1200 }, (_, i) => `${i}`.padEnd(240, 'k'));

test('memccapable passes all 27 tests of the text protocol', async () => {
  const { port } = await serve();
  const options = ['-a', '-h', LOOPBACK, '-p', `${port}`, '-t', '20'];
  const { stdout } = await promisify(execFile)('memccapable', options);
  expect(stdout.match(/\[pass\]/g)).toHaveLength(27);
  expect(stdout).toContain('All tests passed');
});

test('random commands get the same replies from memcached', async () => {
  // Whether memcached pads a counter depends on whether a background thread is holding it.
  const real = await startMemcached(64, ['-o', 'no_lru_maintainer,no_lru_crawler']);
  onTestFinished(real.stop);
  const ours = new Conversation((await serve()).client);
  const theirs = new Conversation(await Client.connect(real.port));
  const property = fc.asyncProperty(commands, async (sequence) => {
    expect(await ours.play(sequence)).toEqual(await theirs.play(sequence));
  });
  await fc.assert(property, { seed: 7, numRuns: 300 });
});

test('the npm client memcached works', async () => {
  const { port, local } = await serve();
  const client = new Memcached(`${LOOPBACK}:${port}`);
  onTestFinished(() => client.end());
  const call = (method: string, ...args: unknown[]) =>
    promisify(client[method]).apply(client, args);

  local.set('greeting', 'héllo');
  await call('set', 'user', { name: 'Ada' }, 60);
  await call('set', 'visits', 41, 0);
  expect(await call('incr', 'visits', 1)).toBe(42);
  expect(await call('getMulti', ['greeting', 'user', 'visits', 'missing'])).toEqual({
    greeting: 'héllo',
    user: { name: 'Ada' },
    visits: 42,
  });
  expect(String(readItem(local.get('user'))!.data)).toBe('{"name":"Ada"}');

  const { cas } = await call('gets', 'greeting');
  expect(await call('cas', 'greeting', 'first', cas, 0)).toBe(true);
  expect(await call('cas', 'greeting', 'second', cas, 0)).toBe(false);
  expect(String(local.get('greeting'))).toBe('first');
  expect(await call('version')).toMatchObject([{ major: '1', minor: '6' }]);
  expect(await call('stats')).toMatchObject([{ curr_items: 3 }]);
  expect(await call('settings')).toMatchObject([{ item_size_max: 2 ** 20 }]);
  expect(await call('items')).toMatchObject([{ 1: { number: 3 } }]);
  expect(await call('slabs')).toMatchObject([{ 1: { used_chunks: 3 } }]);
  expect(await call('getMulti', [...MANY_KEYS, 'visits'])).toEqual({ visits: 42 });
});

test('the npm client memcache-client works, with many commands in flight', async () => {
  const { port, local } = await serve();
  const client = new MemcacheClient({ server: `${LOOPBACK}:${port}` });
  onTestFinished(() => client.shutdown());

  const values = Array.from({ length: 200 }, (_, i) => Buffer.alloc(50 * (i + 1), i));
  await Promise.all(values.map((value, i) => client.set(`key:${i}`, value)));
  const results = await Promise.all(values.map((_, i) => client.get(`key:${i}`)));
  expect(results.every(({ value }, i) => values[i].equals(value))).toBe(true);
  local.set('greeting', 'héllo');
  expect(await client.get('greeting')).toMatchObject({ value: 'héllo' });
  expect(Object.keys(await client.get([...MANY_KEYS, 'greeting']))).toEqual(['greeting']);
});

test.each([
  ['without', {}],
  ['with', { username: 'ada', password: 'secret' }],
])('memjs, which is binary, gets an error for each call, %s a login', async (_, login) => {
  const { port } = await serve();
  const options = { ...login, timeout: 20, logger: { log() {} } };
  const client = memjs.Client.create(`${LOOPBACK}:${port}`, options);
  onTestFinished(() => client.close());
  for (let round = 0; round < 2; round++) {
    const calls = [client.get('a'), client.set('a', 'x'.repeat(100_000), {}), client.delete('a')];
    for (const { reason } of await Promise.allSettled(calls)) {
      expect(reason.message).toContain('Not supported');
    }
  }
});
