import { expect, it, vi } from 'vitest';
import { openTwoOnBus } from '../caches-on-a-bus.js';
import { serve, TENANT, useFakeTime } from './serve.js';

/** A client of one process, and a key that only the other holds. */
async function setUp(busOptions) {
  const [here, there] = await openTwoOnBus(busOptions);
  there.cache.local.set(TENANT, 'k', '1');
  const isThere = async () => (await here.sent(), there.cache.has(TENANT, 'k'));
  return { here, isThere, ...(await serve({ maxValueSize: 4 }, here.cache)) };
}

it.each(['delete k', 'flush_all', 'touch k -1', 'gat -1 k', 'set k 0 -1 1\r\n2'])(
  '%j reaches other processes, though nothing was here',
  async (command) => {
    const { client, isThere } = await setUp();
    await client.ask(command);
    expect(await isThere()).toBe(false);
  },
);

it('sends a delayed flush when it is due', async () => {
  const { client, isThere } = await setUp();
  useFakeTime();
  await client.ask('flush_all 10');
  vi.advanceTimersByTime(9999);
  expect(await isThere()).toBe(true);
  vi.advanceTimersByTime(1);
  expect(await isThere()).toBe(false);
});

it.each(['set k 0 0 1\r\n2', 'add k 0 0 1\r\n2', 'set k 0 0 5\r\nlarge'])(
  '%j reaches them only with sets',
  async (command) => {
    for (const sets of [false, true]) {
      const { client, isThere } = await setUp({ sets });
      await client.ask(command);
      expect(await isThere()).toBe(!sets);
    }
  },
);

const CHANGES = [
  'replace k 0 0 1\r\n2',
  'append k 0 0 1\r\n2',
  'cas k 0 0 1 1\r\n2',
  'incr k 1',
  'touch k 5',
  'gat 5 k',
];

it('sends nothing for a command that finds no key, even with sets', async () => {
  const { client, here } = await setUp({ sets: true });
  await client.ask('get k', ...CHANGES, 'add k 0 -1 1\r\n2');
  expect(await here.sent()).toBe(0);
});

it.each(CHANGES)(
  '%j finds nothing while cut off, and the old value does not come back',
  async (command) => {
    const { client, here, local } = await setUp();
    for (const key of ['k', 'other']) local.set(key, '1');
    const reconnect = here.cutOff();
    expect(await client.ask('get other', command)).toEqual([
      'END',
      expect.stringMatching(/^(NOT_|END)/),
    ]);
    reconnect();
    expect(await client.ask('get k other')).toEqual(['VALUE other 0 1', '1', 'END']);
  },
);
