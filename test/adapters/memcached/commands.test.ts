import { describe, expect, test, vi } from 'vitest';
import { listen, newCache, serve, TENANT, uniqueOf, useFakeTime } from './serve.js';

const DAY_MS = 86_400_000;
const BAD_FORMAT = 'CLIENT_ERROR bad command line format';

/** Each is what a client sends and what it gets, with `|` for a line break. */
const CONVERSATIONS = {
  'set and get': ['set a 5 0 2|hi|get a b a', 'STORED|VALUE a 5 2|hi|VALUE a 5 2|hi|END'],
  'an empty value': ['set a 0 0 0||get a', 'STORED|VALUE a 0 0||END'],
  'a value that looks like a command': ['set a 0 0 6|quit||get a', 'STORED|VALUE a 0 6|quit||END'],
  '32 bits of flags': ['set a 4294967295 0 1|x|get a', 'STORED|VALUE a 4294967295 1|x|END'],
  add: ['add a 0 0 1|x|add a 0 0 1|y|get a', 'STORED|NOT_STORED|VALUE a 0 1|x|END'],
  replace: [
    'replace a 0 0 1|x|set a 0 0 1|y|replace a 1 0 1|z|get a',
    'NOT_STORED|STORED|STORED|VALUE a 1 1|z|END',
  ],
  'append and prepend keep flags': [
    'append a 0 0 1|x|set a 7 0 1|b|append a 1 0 1|c|prepend a 2 0 1|a|get a',
    'NOT_STORED|STORED|STORED|STORED|VALUE a 7 3|abc|END',
  ],
  delete: ['set a 0 0 1|x|delete a 0|delete a|get a', 'STORED|DELETED|NOT_FOUND|END'],
  'incr is exact in 64 bits, and wraps': [
    'incr n 1|set n 3 0 1|1|incr n 18446744073709551614|incr n 2',
    'NOT_FOUND|STORED|18446744073709551615|1',
  ],
  'decr stops at 0, and pads': ['set n 3 0 2|10|decr n 11|get n', 'STORED|0|VALUE n 3 2|0 |END'],
  'a counter past 64 bits': [
    'set n 0 0 20|18446744073709551616|incr n 1',
    'STORED|CLIENT_ERROR cannot increment or decrement non-numeric value',
  ],
  'a negative delta': ['decr n -1', 'CLIENT_ERROR invalid numeric delta argument'],
  noreply: [
    'set a 0 0 1 noreply|1|add a 0 0 1 noreply|2|incr a 4 noreply|touch a 9 noreply|delete b noreply|verbosity 1 noreply|get a|flush_all noreply|get a',
    'VALUE a 0 1|5|END|END',
  ],
  'a negative exptime': ['set a 0 0 1|x|set a 0 -1 1|y|get a', 'STORED|STORED|END'],
  'touch into the past': ['set a 0 0 1|x|touch a -1|touch a 1', 'STORED|TOUCHED|NOT_FOUND'],
  'gat into the past': ['set a 0 0 1|x|gat -1 a|get a', 'STORED|VALUE a 0 1|x|END|END'],
  version: ['version', 'VERSION 1.6.0 (Memshare)'],
  'unknown commands': ['|GET a|constructor|get|stats nonsense', 'ERROR|ERROR|ERROR|ERROR|ERROR'],
  'stats with no figures': [
    'stats items|stats conns|stats sizes|stats detail on|stats detail dump|stats cachedump 1 0',
    'END|END|STAT sizes_status disabled|END|OK|END|END',
  ],
  'keys cannot be listed': [
    'set a 0 0 1|x|stats cachedump 1 0',
    'STORED|ERROR stats cachedump is not supported',
  ],
  'a key of 250 bytes': [`get ${'k'.repeat(250)}|get ${'k'.repeat(251)}`, `END|${BAD_FORMAT}`],
  'flags past 32 bits': ['set a 4294967296 0 1|x|get a', `${BAD_FORMAT}|END`],
  'the block of a refused command is not run': [
    `set a 0 0 1|x|set ${'k'.repeat(251)} 0 0 9|flush_all|get a`,
    `STORED|${BAD_FORMAT}|VALUE a 0 1|x|END`,
  ],
  'a block of the wrong length': ['set a 0 0 1|xyz|get a', 'CLIENT_ERROR bad data chunk|ERROR|END'],
};

test.each(Object.entries(CONVERSATIONS))('%s', async (_, [sent, expected]) => {
  const { client } = await serve();
  expect(await client.ask(...sent.split('|'))).toEqual(expected.split('|'));
});

describe('lifetimes', () => {
  test('an exptime of 2592000 is relative; 2592001 is a date in the past', async () => {
    useFakeTime();
    const { client } = await serve();
    const replies = await client.ask('set a 0 2592000 1', 'x', 'set b 0 2592001 1', 'y', 'get b');
    expect(replies).toEqual(['STORED', 'STORED', 'END']);
    vi.advanceTimersByTime(30 * DAY_MS - 1);
    expect(await client.ask('get a')).toEqual(['VALUE a 0 1', 'x', 'END']);
    vi.advanceTimersByTime(1);
    expect(await client.ask('get a')).toEqual(['END']);
  });

  test('a date in the future works, past 2038 too', async () => {
    useFakeTime();
    const { client, local } = await serve();
    await client.ask(`set a 0 ${Date.now() / 1000 + 3650 * 86_400} 1`, 'x');
    expect(local.remainingTtl('a')).toBe(3650 * DAY_MS);
  });

  test("0 means for ever, whatever the cache's default", async () => {
    const { client, local } = await serve({}, newCache({ ttl: 1000 }));
    await client.ask('set a 0 0 1', '1', 'incr a 1');
    expect(local.remainingTtl('a')).toBe(Infinity);
  });

  test.each([['append a 0 99 1', '0'], ['prepend a 0 0 1', '1'], ['incr a 1'], ['decr a 1']])(
    '%s keeps the lifetime',
    async (...lines) => {
      useFakeTime();
      const { client, local } = await serve();
      await client.ask('set a 0 10 1', '5');
      vi.advanceTimersByTime(4000);
      await client.ask(...lines);
      expect(String(local.get('a'))).not.toBe('5');
      expect(local.remainingTtl('a')).toBe(6000);
    },
  );

  test("an exptime does not slide, whatever the cache's default", async () => {
    useFakeTime();
    const { client, local } = await serve({}, newCache({ sliding: true }));
    await client.ask('set a 0 10 1', '5', 'set b 0 10 1', '5', 'incr b 1');
    vi.advanceTimersByTime(4000);
    await client.ask('get a b');
    expect([local.remainingTtl('a'), local.remainingTtl('b')]).toEqual([6000, 6000]);
  });

  test.each([
    ['touch a 50', 50_000],
    ['gat 50 a', 50_000],
    ['gats 0 a', Infinity],
  ])('%s replaces the lifetime, and keeps the cas number', async (line, ttlMs) => {
    useFakeTime();
    const { client, local } = await serve();
    await client.ask('set a 0 10 1', 'x');
    const unique = await uniqueOf(client, 'a');
    await client.ask(line);
    expect(local.remainingTtl('a')).toBe(ttlMs);
    expect(await uniqueOf(client, 'a')).toBe(unique);
  });
});

describe('flush_all', () => {
  test('reaches only its own tenant', async () => {
    const { client, cache } = await serve();
    cache.set(TENANT, 'a', { any: 'value' });
    cache.set('other', 'a', 'x');
    expect(await client.ask('flush_all')).toEqual(['OK']);
    expect([cache.has(TENANT, 'a'), cache.has('other', 'a')]).toEqual([false, true]);
  });

  test.each([
    ['seconds', () => 10, 10_000],
    ['more than a timer can wait', () => 2_592_000, 30 * DAY_MS],
    ['a date', () => Date.now() / 1000 + 60, 60_000],
  ])('with a delay of %s, removes what was stored until then', async (_, exptime, delayMs) => {
    useFakeTime();
    const { client, local } = await serve();
    await client.ask(`flush_all ${exptime()}`, 'set a 0 0 1', 'x');
    client.send('quit\r\n');
    await client.closed;
    vi.advanceTimersByTime(delayMs - 1);
    expect(local.has('a')).toBe(true);
    vi.advanceTimersByTime(1);
    expect(local.has('a')).toBe(false);
  });

  test('replaces one that is waiting', async () => {
    useFakeTime();
    const { client, local } = await serve();
    await client.ask('flush_all 10', 'flush_all', 'set a 0 0 1', 'x');
    vi.advanceTimersByTime(10_000);
    expect(local.has('a')).toBe(true);
  });

  test('is called off when the server closes', async () => {
    useFakeTime();
    const { client, local, server } = await serve();
    await client.ask('flush_all 10', 'set a 0 0 1', 'x');
    server.close();
    vi.advanceTimersByTime(10_000);
    expect(local.has('a')).toBe(true);
  });
});

describe('stats', () => {
  async function figures(client, command) {
    const lines = await client.ask(command);
    expect(lines.pop()).toBe('END');
    return Object.fromEntries(lines.map((line) => line.split(' ').slice(1)));
  }

  test('counts only its own tenant', async () => {
    const { client, cache } = await serve();
    const other = await (await listen({ tenant: 'other' }, cache)).connect();
    await other.ask('set a 0 0 1', 'x', 'set b 0 0 1', 'x', 'get a b c d');
    await client.ask('set a 0 0 1', 'x', 'get a b');
    const bytes = `${cache.stats(TENANT).bytes}`;
    expect(await figures(client, 'stats')).toMatchObject({
      curr_items: '1',
      cmd_get: '2',
      cmd_set: '1',
      get_hits: '1',
      get_misses: '1',
      bytes,
    });
    expect(await figures(client, 'stats items')).toMatchObject({ 'items:1:number': '1' });
    expect(await figures(client, 'stats slabs')).toMatchObject({
      '1:get_hits': '1',
      total_malloced: bytes,
    });
  });

  test("settings gives the server's limits", async () => {
    const { client } = await serve({ maxValueSize: 500, maxConnections: 7 });
    expect(await figures(client, 'stats settings')).toMatchObject({
      item_size_max: '500',
      maxconns: '7',
    });
  });

  test("reset starts the clients' counts again, and leaves the process's", async () => {
    const { client, cache, local } = await serve();
    await client.ask('set a 0 0 1', 'x', 'get a a');
    expect(await client.ask('stats reset')).toEqual(['RESET']);
    await client.ask('get a');
    expect(await figures(client, 'stats')).toMatchObject({ get_hits: '1', curr_items: '1' });
    expect(local.stats().hits).toBe(3);
    cache.removeTenant(TENANT);
    await client.ask('set a 0 0 1', 'x', 'get a');
    expect(await figures(client, 'stats')).toMatchObject({ get_hits: '1', cmd_set: '1' });
  });
});
