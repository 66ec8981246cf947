import { once } from 'node:events';
import { connect as connectSocket, Server } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { createMemcachedServer } from 'memshare/memcached';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Client, LOOPBACK } from './client.js';
import { catchWarnings, newCache, serve, TENANT, useFakeTime } from './serve.js';

const MiB = 2 ** 20;
const TOO_LARGE = 'SERVER_ERROR object too large for cache';

/** Returns once `read` has stayed the same for many turns of the event loop. */
async function settled(read: () => number): Promise<number> {
  let last = read();
  for (let turns = 0; turns < 200; turns++) {
    await nextTurn();
    if (read() !== last) [last, turns] = [read(), 0];
  }
  return last;
}

test.skipIf(process.platform === 'win32')(
  'it is a net.Server, and serves a Unix socket',
  async () => {
    const path = join(tmpdir(), `memshare-${process.pid}.sock`);
    const server = createMemcachedServer(newCache(), { tenant: TENANT }).listen(path);
    onTestFinished(() => void server.close());
    await once(server, 'listening');
    expect(server).toBeInstanceOf(Server);
    expect(await (await Client.connect(path)).ask('get a')).toEqual(['END']);
  },
);

test.each([
  [undefined, 'ERR_MEMSHARE_INVALID_TYPE'],
  [{}, 'ERR_MEMSHARE_INVALID_TYPE'],
  [{ tenant: 'a', authenticate: () => 'a' }, 'ERR_MEMSHARE_INVALID_TYPE'],
  [{ tenant: 1 }, 'ERR_MEMSHARE_INVALID_TYPE'],
  [{ authenticate: null }, 'ERR_MEMSHARE_INVALID_TYPE'],
  [{ tenant: 'a', port: 1 }, 'ERR_MEMSHARE_UNKNOWN_OPTION'],
  [{ tenant: 'a', maxValueSize: '1GiB' }, 'ERR_MEMSHARE_OUT_OF_RANGE'],
  [{ tenant: 'a', maxConnections: 0 }, 'ERR_MEMSHARE_OUT_OF_RANGE'],
])('the options %j are refused', (options, code) => {
  const create = () => createMemcachedServer(newCache(), options as never);
  expect(create).toThrow(expect.objectContaining({ code }));
});

test('the replies to one read go out in one write', async () => {
  const { client, sockets } = await serve();
  await client.ask();
  const write = vi.spyOn(sockets[0], 'write');
  expect(await client.ask(...Array(20).fill('get a'))).toEqual(Array(20).fill('END'));
  expect(write).toHaveBeenCalledOnce();
});

test('a client that stops sending still gets every reply', async () => {
  const { client, local } = await serve();
  const value = 'x'.repeat(100_000);
  local.set('a', value);
  client.socket.end('get a a\r\n'.repeat(20));
  const reply = `${`VALUE a 0 100000\r\n${value}\r\n`.repeat(2)}END\r\n`;
  expect((await client.readToEnd()) === reply.repeat(20)).toBe(true);
});

test.each([
  ['one retrieval', 100_000, `get${' a'.repeat(400)}\r\n`, 400],
  ['many small ones', 1000, 'get a\r\n'.repeat(40_000), 40_000],
])('a client that does not read %s is not served until it does', async (_, size, text, count) => {
  const { client, local, port, sockets } = await serve();
  local.set('a', Buffer.alloc(size));
  const stalled = connectSocket(port, LOOPBACK).pause().end(text);
  while (local.stats().hits === 0) await nextTurn();
  expect(await settled(() => local.stats().hits)).toBeLessThan(count / 2);
  expect(sockets[1].writableLength).toBeLessThan(size + 65 * 1024);
  expect(sockets[1].readableLength).toBeLessThanOrEqual(128 * 1024);
  expect(await client.ask('get b')).toEqual(['END']);

  await once(stalled.resume(), 'close');
  expect(local.stats().hits).toBe(count);
  expect(stalled.bytesRead).toBeGreaterThan(count * size);
});

test('a long pipeline lets the event loop turn', async () => {
  const { client, local } = await serve();
  let nowMs = 0;
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => nowMs++);
  onTestFinished(() => clock.mockRestore());
  local.set('n', '0');
  client.send('incr n 1 noreply\r\n'.repeat(1000));
  const count = () => Number(local.get('n'));
  while (count() === 0) await nextTurn();
  expect(count()).toBeLessThan(500);
  expect(await client.ask('incr n 0')).toEqual(['1000']);
});

describe('limits', () => {
  test('a value may be 1 MiB', async () => {
    const { client, local } = await serve();
    expect(await client.ask(`set a 0 0 ${MiB}`, 'x'.repeat(MiB))).toEqual(['STORED']);
    expect(await client.ask('append a 0 0 1', 'x')).toEqual(['NOT_STORED']);
    expect(local.get('a')).toHaveLength(MiB);
  });

  test('a larger one is refused before it comes, and the old value goes', async () => {
    const { client } = await serve({ maxValueSize: 8 });
    await client.ask('set a 0 0 1', 'x');
    client.send('set a 0 0 9\r\n');
    expect(await client.read()).toBe(`${TOO_LARGE}\r\n`);
    expect(await client.ask('version\r\n', 'get a')).toEqual(['END']);
  });

  test('a value that the cache refuses is an error', async () => {
    const { client } = await serve({}, newCache({ maxEntrySize: 100 }));
    const replies = await client.ask('set a 0 0 200', 'x'.repeat(200), 'get a');
    expect(replies).toEqual(['SERVER_ERROR out of memory storing object', 'END']);
  });

  test('one retrieval may name 20,000 keys', async () => {
    const { client, local } = await serve();
    local.set('key:19999', 'x');
    const keys = Array.from({ length: 20_000 }, (_, i) => `key:${i}`);
    expect(await client.ask(`get ${keys.join(' ')}`)).toEqual(['VALUE key:19999 0 1', 'x', 'END']);
  });

  test('a longer one is answered as it comes', async () => {
    const { client, local } = await serve();
    local.set('hit', 'x');
    const misses = ` ${'k'.repeat(99)}`.repeat(10_000);
    client.send(`get hit${misses}`);
    expect(await client.read('x\r\n')).toBe('VALUE hit 0 1\r\nx\r\n');
    expect(await client.ask(`${misses} hit`)).toEqual(['VALUE hit 0 1', 'x', 'END']);
    expect(local.stats()).toMatchObject({ hits: 2, misses: 20_000 });
  });

  test('a client that reads nothing in the middle of such a line is cut off in time', async () => {
    useFakeTime();
    const { client, local, sockets } = await serve();
    local.set('a', Buffer.alloc(100_000));
    client.socket.pause().write(`get${' a'.repeat(200_000)}`);
    while (local.stats().hits === 0) await nextTurn();
    await settled(() => local.stats().hits);
    vi.advanceTimersByTime(9999);
    expect(sockets[0].destroyed).toBe(false);
    vi.advanceTimersByTime(1);
    expect(sockets[0].destroyed).toBe(true);
    client.socket.destroy();
  });

  test('a connection too many is turned away, until another leaves', async () => {
    const { client, connect, sockets } = await serve({ maxConnections: 1 });
    expect(await (await connect()).readToEnd()).toBe('ERROR Too many open connections\r\n');
    client.send('quit\r\n');
    await once(sockets[0], 'close');
    expect(await (await connect()).ask('get a')).toEqual(['END']);
  });
});

describe('a bad connection harms no other', () => {
  test.each([
    ['a line with no end', 'x'.repeat(2049), /^CLIENT_ERROR line too long\r\n$/],
    ['the binary protocol', '\x80\x0b'.padEnd(24, '\0'), /binary protocol is not supported/],
    ['HTTP', 'POST / HTTP/1.1\r\n\r\nset a 0 0 1\r\nx\r\n', /not an HTTP server/],
  ])('%s is refused and closed', async (_, text, reply) => {
    const { client, connect } = await serve();
    const bad = await connect();
    bad.send(text);
    expect(await bad.readToEnd()).toMatch(reply);
    expect(await client.ask('get a')).toEqual(['END']);
  });

  test('each binary request is refused in a binary reply', async () => {
    const { client } = await serve();
    const header = (magic, opcode, status, bodyBytes, opaque) =>
      String.fromCharCode(
        magic,
        opcode,
        0,
        0,
        0,
        0,
        0,
        status,
        0,
        0,
        0,
        bodyBytes,
        0,
        0,
        0,
        opaque,
      ).padEnd(24, '\0');
    const reason = 'the binary protocol is not supported; use the text protocol';
    client.socket.end(`${header(0x80, 1, 0, 6, 10)}quit\r\n${header(0x80, 10, 0, 0, 7)}`, 'latin1');
    expect(await client.readToEnd()).toBe(
      header(0x81, 1, 0x83, reason.length, 10) +
        reason +
        header(0x81, 10, 0x83, reason.length, 7) +
        reason,
    );
  });

  test('meta commands are refused, and the connection goes on', async () => {
    const { client } = await serve();
    const refusal = expect.stringContaining('meta commands are not supported');
    expect(await client.ask('mg a v', 'ms a 4', 'quit', 'get a')).toEqual([
      refusal,
      refusal,
      'END',
    ]);
  });

  test.each(['end', 'resetAndDestroy'] as const)('%s in a value stores nothing', async (drop) => {
    const { client, connect, sockets } = await serve();
    const bad = await connect();
    bad.send('get a\r\nset a 0 0 5\r\nab');
    await bad.read();
    bad.socket[drop]();
    await new Promise((resolve) => sockets[1].on('close', resolve));
    expect(await client.ask('get a')).toEqual(['END']);
  });
});

describe('closing', () => {
  test('the server ends its connections, even one that does not read', async () => {
    useFakeTime();
    const { client, connect, local, server } = await serve();
    local.set('a', Buffer.alloc(MiB));
    const stalled = await connect();
    stalled.socket.pause().write(`get${' a'.repeat(100)}\r\n`);
    while (local.stats().hits === 0) await nextTurn();
    await settled(() => local.stats().hits);
    const closed = once(server.close(), 'close');
    expect(await client.readToEnd()).toBe('');
    vi.advanceTimersByTime(1000);
    await closed;
    stalled.socket.destroy();
    expect(local.has('a')).toBe(true);
  });

  test('the cache under a live server is an error for clients alone', async () => {
    useFakeTime();
    const warnings = catchWarnings();
    const { cache, client, connect } = await serve();
    await client.ask('flush_all 5');
    cache.close();
    vi.advanceTimersByTime(5000);
    for (const each of [client, await connect()]) {
      each.send('get a\r\n');
      expect(await each.readToEnd()).toBe('SERVER_ERROR the cache is closed\r\n');
    }
    expect(warnings).toEqual([]);
  });
});
