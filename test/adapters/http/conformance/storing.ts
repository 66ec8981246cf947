import { createTestCache } from 'memshare/testing';
import { expect, it } from 'vitest';
import { control, DATE, FRESH } from '../harness.js';

/** What is stored, under which key, and for how long. */
export function storing(serve) {
  it.each([
    ['max-age', 60, FRESH],
    ['s-maxage', 5, control('max-age=60, s-maxage=5')],
    ['upper case', 60, control('Max-Age=60')],
    ['must-revalidate', 60, control('max-age=60, must-revalidate')],
    ['Expires', 30, { date: DATE, expires: 'Mon, 01 Jan 2024 00:00:30 GMT' }],
    ['an upstream Age', 20, { ...FRESH, age: '40' }],
    ['the default', 1.5, {}],
    ['the default, with public', 1.5, control('public')],
    ['the default, with Last-Modified', 1.5, { 'last-modified': DATE }],
  ])('keeps a response by %s for %d s and no longer', async (_, seconds, headers) => {
    const { bodyOf, cache } = await serve(() => ({ headers }), { ttl: 1500 });
    await bodyOf();
    cache.advance(seconds * 1000 - 1);
    expect(await bodyOf()).toBe('1');
    cache.advance(1);
    expect(await bodyOf('/', control('max-stale'))).toBe('2');
  });

  it.each([
    ['no-store', { headers: control('no-store') }],
    ['no-cache', { headers: control('no-cache') }],
    ['Pragma: no-cache', { headers: { pragma: 'no-cache' } }],
    ['private', { headers: control('private, max-age=60') }],
    ['Private', { headers: control('Private, max-age=60') }],
    ['max-age=0', { headers: control('max-age=0') }],
    ['Expires: 0', { headers: { expires: '0' } }],
    ['Set-Cookie', { headers: { ...control('public, max-age=60'), 'set-cookie': 'id=1' } }],
    ['Vary: *', { headers: { ...FRESH, vary: '*' } }],
    ['Vary: accept, *', { headers: { ...FRESH, vary: 'accept, *' } }],
    ['status 206', { status: 206, headers: { ...FRESH, 'content-range': 'bytes 0-0/9' } }],
    ['status 302 and no lifetime', { status: 302, headers: { location: '/b' } }],
    ['status 500', { status: 500 }],
    ['status 501', { status: 501 }],
  ])('stores no response with %s, even given a default lifetime', async (_, response) => {
    const { bodyOf, cache } = await serve(() => response, { ttl: 60_000 });
    expect([await bodyOf(), await bodyOf()]).toEqual(['1', '2']);
    expect(cache.stats().entries).toBe(0);
  });

  it('guesses no lifetime', async () => {
    const headers = { 'last-modified': DATE, ...control('immutable') };
    const { bodyOf } = await serve(() => ({ headers }));
    expect([await bodyOf(), await bodyOf()]).toEqual(['1', '2']);
  });

  it('takes Infinity as the default lifetime', async () => {
    const { send, cache } = await serve(() => ({ headers: {} }), { ttl: Infinity });
    await send();
    cache.advance(1e10);
    expect(await send()).toMatchObject({ body: '1', headers: { age: '10000000' } });
  });

  it.each(
    [
      ['no tenant', { 'x-tenant': 'none' }],
      ['Authorization', { authorization: 'Bearer a' }],
      ['Cookie', { cookie: 'id=1' }],
      ['If-Match', { 'if-match': '"a"' }],
      ['a body', { 'content-length': '1' }, 'x'],
      ['Accept: text/event-stream', { accept: 'text/event-stream' }],
    ].map(([name, headers, body]) => ({ name, headers, body })),
  )('neither reads nor fills the cache for a request with $name', async ({ headers, body }) => {
    const { send, bodyOf } = await serve(() => ({ headers: control('public, max-age=60') }));
    expect((await send('/', headers, { body })).cache).toBe('Memshare; fwd=bypass');
    expect([await bodyOf(), await bodyOf('/', headers, { body }), await bodyOf()]).toEqual([
      '2',
      '3',
      '2',
    ]);
  });

  it.each(['POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS'])('passes %s on', async (method) => {
    const { send, bodyOf } = await serve();
    expect((await send('/', {}, { method })).cache).toBe('Memshare; fwd=method');
    expect([await bodyOf(), await bodyOf('/', {}, { method })]).toEqual(['2', '3']);
  });

  it('stores no response to a request with no-store', async () => {
    const { bodyOf } = await serve();
    expect([await bodyOf('/', control('no-store')), await bodyOf()]).toEqual(['1', '2']);
  });

  it.each([
    [{ cookie: 'id=1' }, FRESH, '1'],
    [{ cookie: 'id=1' }, {}, '2'],
    [{ authorization: 'Bearer a' }, FRESH, '2'],
    [{ authorization: 'Bearer a' }, control('public, max-age=60'), '1'],
  ])('with allowCredentials, follows %o and %o with call %s', async (asked, headers, second) => {
    const { bodyOf } = await serve(() => ({ headers }), { allowCredentials: true, ttl: 60_000 });
    expect([await bodyOf('/', asked), await bodyOf('/', asked)]).toEqual(['1', second]);
  });

  it('keeps credentials out of the cache, even where responses vary by them', async () => {
    const headers = { ...FRESH, vary: 'Cookie' };
    const { bodyOf, cache } = await serve(() => ({ headers }), { allowCredentials: true });
    const as = (name) => bodyOf('/', { cookie: `secret=${name}` });
    expect([await as('a'), await as('b'), await as('a')]).toEqual(['1', '2', '1']);
    expect([...cache.entries('acme')].join()).not.toContain('secret');
  });

  it('keeps tenants, hosts, paths, queries and forwarded sites apart', async () => {
    const { bodyOf } = await serve();
    const requests = [
      ['/a', { host: 'one.test' }],
      ['/a', { host: 'one.test', 'x-tenant': 'other' }],
      ['/a', { host: 'one.test', 'x-tenant': '' }],
      ['/a', { host: 'two.test' }],
      ['/a', { host: 'one.test:81' }],
      ['/A', { host: 'one.test' }],
      ['/a/', { host: 'one.test' }],
      ['/a?b', { host: 'one.test' }],
      ['/a?c', { host: 'one.test' }],
      ['/a%3Fb', { host: 'one.test' }],
      ['/a', { host: 'one.test', 'x-forwarded-host': 'two.test' }],
      ['/a', { host: 'one.test', 'x-forwarded-proto': 'https' }],
      ['/a', { host: 'one.test', forwarded: 'for=_a;proto=https' }],
    ];
    for (let round = 0; round < 2; round++) {
      for (const [i, request] of requests.entries()) {
        expect(await bodyOf(...request)).toBe(String(i + 1));
      }
    }
    expect(await bodyOf('/a', { host: 'ONE.test' })).toBe('1');
    expect(await bodyOf('/a', { host: 'one.test', forwarded: 'for=_b;proto=https' })).toBe('13');
  });

  it('gives each Vary value an entry of its own, and counts each request once', async () => {
    const headers = { ...FRESH, vary: 'X-A, x-b, constructor' };
    const { bodyOf, cache } = await serve(() => ({ headers }));
    const variants = [
      {},
      { 'x-a': '' },
      { 'x-a': '1' },
      { 'x-b': '1' },
      { 'x-a': '1', 'x-b': '1' },
    ];
    for (let round = 0; round < 2; round++) {
      for (const [i, asked] of variants.entries()) {
        expect(await bodyOf('/', asked)).toBe(String(i + 1));
      }
    }
    expect(cache.stats()).toMatchObject({ hits: 5, misses: 5 });
  });

  it('lets a URL vary for as long as some response says it does', async () => {
    const { bodyOf, cache } = await serve(
      ({ call }) => call === 2 && { headers: { ...FRESH, vary: 'x-a' } },
    );
    await bodyOf();
    await bodyOf('/', { 'x-a': '1', ...control('no-cache') });
    expect(await bodyOf('/', { 'x-a': '1' })).toBe('2');
    expect(await bodyOf('/', { 'x-a': '2' })).toBe('3');
    expect([await bodyOf('/', { 'x-a': '1' }), await bodyOf('/', { 'x-a': '2' })]).toEqual([
      '2',
      '3',
    ]);
    cache.advance(60_000);
    expect([await bodyOf('/', { 'x-a': '1' }), await bodyOf('/', { 'x-a': '2' })]).toEqual([
      '4',
      '4',
    ]);
  });

  it('works whatever the codec and default lifetime of the cache', async () => {
    const codec = { encode: () => expect.unreachable(), decode: () => expect.unreachable() };
    const { bodyOf, cache } = await serve(undefined, { cache: createTestCache({ codec, ttl: 1 }) });
    await bodyOf();
    cache.advance(1000);
    expect(await bodyOf()).toBe('1');
  });

  it('lets no hit lengthen a lifetime, though the cache is sliding', async () => {
    const { bodyOf, cache } = await serve(undefined, { cache: createTestCache({ sliding: true }) });
    await bodyOf();
    cache.advance(40_000);
    expect(await bodyOf()).toBe('1');
    cache.advance(20_000);
    expect(await bodyOf()).toBe('2');
  });

  it.each([
    ['is too large for the cache', { maxEntrySize: 1000 }, 'entry-too-large'],
    ['has a tenant too many', { maxTenants: 1, tenants: { other: {} } }, 'too-many-tenants'],
  ])('still sends a response that %s', async (_, options, reason) => {
    const reasons = [];
    const cache = createTestCache({ ...options, onReject: (...args) => reasons.push(args[2]) });
    const body = 'x'.repeat(2000);
    const { bodyOf } = await serve(() => ({ body }), { cache });
    expect([await bodyOf(), await bodyOf()]).toEqual([body, body]);
    expect(reasons).toEqual([reason, reason]);
  });

  it('goes on serving once the cache is closed', async () => {
    const { bodyOf, cache } = await serve();
    await bodyOf();
    cache.close();
    expect([await bodyOf(), await bodyOf('/', {}, { method: 'POST' })]).toEqual(['2', '3']);
  });

  it.each([
    ['throws', () => JSON.parse('')],
    ['returns a number', () => 7],
  ])('hands the framework an error if tenant() %s', async (_, tenant) => {
    const { send, calls } = await serve(undefined, { tenant });
    expect((await send()).status).toBe(500);
    expect(calls.count).toBe(0);
  });

  it('waits for a tenant that comes as a promise', async () => {
    const { send, cache } = await serve(undefined, { tenant: async () => 'late' });
    await send();
    expect(cache.stats('late').entries).toBe(1);
  });
}
