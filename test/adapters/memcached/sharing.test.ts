/** What each side sees of the values that the other wrote. */
import { readItem } from 'memshare/memcached';
import { describe, expect, test } from 'vitest';
import { CasUniques, GENERATION_KEYS } from '../../../src/adapters/memcached/cas-uniques.js';
import { catchWarnings, listen, newCache, serve, TENANT, uniqueOf } from './serve.js';

const wire = (text: string | Buffer) => Buffer.from(text).toString('latin1');
const EVERY_BYTE = Buffer.from(Array.from({ length: 256 }, (_, i) => i));
const JSON_CODEC = {
  encode: (value: unknown) => Buffer.from(JSON.stringify(value)),
  decode: (bytes: Uint8Array) => JSON.parse(Buffer.from(bytes).toString()),
};

describe.each([
  ['the built-in codec', {}],
  ['a custom codec', { codec: JSON_CODEC }],
])('with %s', (_, options) => {
  test('a client reads strings as UTF-8, and bytes as they are', async () => {
    const { client, local } = await serve({}, newCache(options));
    local.set('text', 'é€');
    local.set('buffer', EVERY_BYTE);
    local.set('array', Uint8Array.of(97, 98, 99).subarray(1));
    expect(await client.ask('get text buffer array')).toEqual([
      ...['VALUE text 0 5', wire('é€')],
      ...['VALUE buffer 0 256', wire(EVERY_BYTE)],
      ...['VALUE array 0 2', 'bc', 'END'],
    ]);
  });

  test('the process reads a Buffer, and through readItem if there are flags', async () => {
    const { client, local } = await serve({}, newCache(options));
    await client.ask('set plain 0 0 256', wire(EVERY_BYTE), 'set flagged 9 0 2', 'hi');
    expect(local.get('plain')).toStrictEqual(EVERY_BYTE);
    expect(readItem(local.get('plain'))).toEqual({ data: EVERY_BYTE, flags: 0 });
    expect(readItem(local.get('flagged'))).toEqual({ data: Buffer.from('hi'), flags: 9 });
    expect(readItem(local.get('missing'))).toBeUndefined();
  });

  test.each([
    ['other bytes', 0, 'new'],
    ['the same bytes without their flags', 9, 'old'],
  ])('when the process writes %s, flags are 0 and cas fails', async (_, flags, value) => {
    const { client, local } = await serve({}, newCache(options));
    await client.ask(`set a ${flags} 0 3`, 'old');
    const unique = await uniqueOf(client, 'a');
    local.set('a', value);
    const replies = await client.ask(`cas a 0 0 1 ${unique}`, 'x', 'get a');
    expect(replies).toEqual(['EXISTS', 'VALUE a 0 3', value, 'END']);
    expect(await uniqueOf(client, 'a')).not.toBe(unique);
  });

  test('a client can cas, append to and count what the process wrote', async () => {
    const { client, local } = await serve({}, newCache(options));
    for (const key of 'abc') local.set(key, '41');
    const unique = await uniqueOf(client, 'a');
    await client.ask(`cas a 0 0 1 ${unique}`, 'x', 'append b 0 0 1', '!', 'incr c 1');
    expect([...'abc'].map((key) => String(local.get(key)))).toEqual(['x', '41!', '42']);
  });

  test('any other value has no bytes for a client, but holds its key', async () => {
    const { client, local } = await serve({}, newCache(options));
    local.set('a', { secret: 1 });
    const sent = 'get a|gat -1 a|add a 0 0 1|x|append a 0 0 1|x|cas a 0 0 1 1|x|incr a 1|touch a 9';
    expect(await client.ask(...sent.split('|'))).toEqual([
      ...['END', 'END', 'NOT_STORED', 'NOT_STORED', 'NOT_FOUND'],
      ...['CLIENT_ERROR cannot increment or decrement non-numeric value', 'TOUCHED'],
    ]);
    expect(local.get('a')).toEqual({ secret: 1 });
    expect(await client.ask('delete a')).toEqual(['DELETED']);
  });
});

test('a value copied by the process keeps its flags; sent by a client it is only data', async () => {
  const { client, local } = await serve();
  await client.ask('set a 9 0 2', 'hi');
  const value = local.get('a') as Buffer;
  local.set('copy', value);
  await client.ask(`set sent 0 0 ${value.length}`, wire(value));
  expect(await client.ask('get copy')).toEqual(['VALUE copy 9 2', 'hi', 'END']);
  expect(readItem(local.get('sent'))).toEqual({ data: value, flags: 0 });
});

test.each([
  [true, 'append a 0 0 1', '1'],
  [true, 'prepend a 0 0 1', '1'],
  [true, 'incr a 1'],
  [true, 'decr a 1'],
  [false, 'set a 0 0 1', '1'],
  [false, 'replace a 0 0 1', '1'],
])('whether the tags are kept is %s for %s', async (isKept, ...lines) => {
  const { client, local } = await serve();
  local.set('a', '5', { tags: ['one', 'two'] });
  await client.ask(...lines);
  expect(String(local.get('a'))).not.toBe('5');
  local.invalidateTag('two');
  expect(local.has('a')).toBe(!isKept);
});

test('a codec that throws fails one command, and is reported once', async () => {
  const warnings = catchWarnings();
  const codec = { ...JSON_CODEC, decode: () => JSON.parse('a secret\r\n') };
  const { client, local } = await serve({}, newCache({ codec }));
  local.set('a', {});
  const failed = 'SERVER_ERROR the cache failed';
  expect(await client.ask('get a b', 'incr a 1', 'get b')).toEqual([failed, failed, 'END']);
  expect(await client.ask(`get a${' long'.repeat(200_000)}`, 'get b')).toEqual([failed, 'END']);
  expect(warnings).toMatchObject([{ code: 'MEMSHARE_COMMAND_FAILED' }]);
});

describe('keys', () => {
  test.each(['clé', '鍵🔑', '\ufeffa', 'a\u00a0b', '__proto__', 'noreply'])(
    '%j is one key on both sides',
    async (key) => {
      const { client, local } = await serve();
      local.set(key, 'x');
      const replies = await client.ask(`get ${wire(key)}`, `delete ${wire(key)}`);
      expect(replies).toEqual([`VALUE ${wire(key)} 0 1`, 'x', 'END', 'DELETED']);
    },
  );

  test('that are not UTF-8 stay apart', async () => {
    const { client } = await serve();
    const keys = ['\xe9', '\xff', wire('é'), wire('\ufffd'), '\xed\xb3\xa9', '\x01\t'];
    await client.ask(...keys.flatMap((key, i) => [`set ${key} 0 0 1`, `${i}`]));
    const expected = keys.flatMap((key, i) => [`VALUE ${key} 0 1`, `${i}`]);
    expect(await client.ask(`get ${keys.join(' ')}`)).toEqual([...expected, 'END']);
  });
});

describe('cas', () => {
  test('lets one of two clients through, even with the same bytes or on another server', async () => {
    const { client, cache } = await serve();
    const rival = await (await listen({ tenant: TENANT }, cache)).connect();
    await client.ask('set a 0 0 1', 'x');
    const unique = await uniqueOf(client, 'a');
    expect(await uniqueOf(rival, 'a')).toBe(unique);
    expect(await rival.ask(`cas a 0 0 1 ${unique}`, 'x')).toEqual(['STORED']);
    expect(await client.ask(`cas a 0 0 1 ${unique}`, 'y')).toEqual(['EXISTS']);
    await rival.ask('delete a');
    expect(await client.ask(`cas a 0 0 1 ${unique}`, 'y')).toEqual(['NOT_FOUND']);
  });

  test('is not disturbed by the same key in another tenant', async () => {
    const { client, cache } = await serve();
    const other = await (await listen({ tenant: 'other' }, cache)).connect();
    await client.ask('set a 0 0 1', 'x');
    const unique = await uniqueOf(client, 'a');
    const replies = await other.ask('set a 0 0 1', 'x', `cas a 0 0 1 ${unique}`, 'y');
    expect(replies).toEqual(['STORED', 'EXISTS']);
    expect(await client.ask(`cas a 0 0 1 ${unique}`, 'y')).toEqual(['STORED']);
  });

  test('keeps a number for a generation, and forgets it within two', () => {
    const uniques = new CasUniques();
    const item = readItem('x')!;
    const unique = BigInt(uniques.issue(TENANT, 'a', item));
    const isCurrentAfter = (prefix: string, count: number) => {
      for (let i = 0; i < count; i++) uniques.issue(TENANT, prefix + i, item);
      return uniques.isCurrent(TENANT, 'a', item, unique);
    };
    expect(isCurrentAfter('b', GENERATION_KEYS)).toBe(true);
    expect(isCurrentAfter('c', GENERATION_KEYS + 1)).toBe(false);
  });
});
