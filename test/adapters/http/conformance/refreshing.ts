import { isRefresh } from 'memshare/http';
import { expect, it, vi } from 'vitest';
import { control, DATE, fakeTimeouts, FRESH, gate, until } from '../harness.js';

const WINDOW = control('max-age=60, stale-while-revalidate=30');

/** `stale-while-revalidate`. */
export function refreshing(serve) {
  /** Stores a response and lets it be stale for five seconds. `later` answers from then on. */
  async function stale(later = () => ({}), { headers = WINDOW, client, ...options } = {}) {
    const handler = async (asked) => ({ headers, ...(asked.call > 1 && (await later(asked))) });
    const app = await serve(handler, options);
    await app.send('/', client);
    app.cache.advance(65_000);
    return app;
  }

  it('serves stale without waiting, while one refresh runs for all', async () => {
    const { open, opened } = gate();
    const { send, settle, calls, cache } = await stale(() => opened, { maxWait: 600_000 });
    const expected = { body: '1', headers: { age: '65' }, cache: 'Memshare; hit; ttl=-5' };
    expect(await Promise.all([send(), send()])).toMatchObject([expected, expected]);
    await calls.reach(2);
    expect(await send()).toMatchObject(expected);
    open();
    await settle(2);
    expect(await send()).toMatchObject({ body: '2', cache: 'Memshare; hit; ttl=60' });
    expect(calls.count).toBe(2);
    expect(cache.stats()).toMatchObject({ hits: 4, misses: 1 });
  });

  it.each([
    ['1', 'max-age=60', 5001],
    ['2', 'max-age=60', 5000],
    ['1', 'max-age=60', Infinity],
    ['2', 'max-age=60, stale-while-revalidate=5', 60_000],
    ['2', 'max-age=60, stale-while-revalidate=30, must-revalidate', 60_000],
    ['2', 's-maxage=60', 60_000],
    ['1', 's-maxage=60, stale-while-revalidate=30', 0],
    ['1', 'max-age=0, stale-while-revalidate=66', 0],
  ])('serves call %s after %s, with an option of %d', async (body, value, staleWhileRevalidate) => {
    const { bodyOf } = await stale(undefined, { headers: control(value), staleWhileRevalidate });
    expect(await bodyOf()).toBe(body);
  });

  it.each(['no-cache', 'max-age=600', 'min-fresh=1', 'max-stale=4'])(
    'serves nothing stale for %s',
    async (value) => {
      const { bodyOf } = await stale();
      expect(await bodyOf('/', control(value))).toBe('2');
    },
  );

  it("asks with a GET and its own conditions, whatever the client's", async () => {
    const headers = { ...WINDOW, etag: '"a"' };
    const app = await stale(() => ({ status: 304, body: undefined }), { headers });
    const personal = { 'if-modified-since': DATE, range: 'bytes=0-', ...control('no-store') };
    const sent = { ...personal, 'if-none-match': '"b"', 'x-note': 'kept' };
    await app.send('/', sent, { method: 'HEAD' });
    await app.settle(2);
    expect(app.asked[1]).toMatchObject({ 'if-none-match': '"a"', 'x-note': 'kept' });
    for (const name of Object.keys(personal)) expect(app.asked[1]).not.toHaveProperty(name);
    expect(await app.send()).toMatchObject({ body: '1', cache: 'Memshare; hit; ttl=60' });
  });

  it('starts no refresh for no-store, unless a 304 could answer it', async () => {
    const { bodyOf, settle, asked } = await stale();
    expect(await bodyOf('/', { ...control('no-store'), 'x-client': 'shy' })).toBe('1');
    expect(await bodyOf('/', { 'x-client': 'next' })).toBe('1');
    await settle(2);
    expect(asked.map((headers) => headers['x-client'])).toEqual([undefined, 'next']);
  });

  it.each([
    ['a new page', { headers: { ...WINDOW, 'x-for': 'shy' } }],
    ['a 304 with a new header', { status: 304, headers: { 'x-for': 'shy' }, body: undefined }],
  ])('keeps nothing of %s that was made for no-store', async (_, second) => {
    const app = await stale(({ call }) => call === 2 && second, {
      headers: { ...WINDOW, etag: '"a"' },
    });
    await app.send('/', control('no-store'));
    await app.settle(2);
    const next = await app.send();
    expect(next).toMatchObject({ body: '1', cache: 'Memshare; hit; ttl=-5' });
    expect(next.headers).not.toHaveProperty('x-for');
    await app.settle(3);
    expect(await app.bodyOf()).toBe('3');
  });

  it.each([
    ['cookie', { cookie: 'id=1' }],
    ['cookie, authorization', { cookie: 'id=1', authorization: 'Bearer a' }],
    ['accept', { 'x-api-key': 'a', 'proxy-authorization': 'Basic b', 'if-x': 'c' }],
  ])('with Vary: %s, repeats a request with all of %o', async (vary, client) => {
    const headers = { ...control(`public, ${WINDOW['cache-control']}`), vary };
    const app = await stale(undefined, { headers, client, allowCredentials: true });
    expect(await app.bodyOf('/', client)).toBe('1');
    await app.settle(2);
    expect(app.asked[1]).toMatchObject(client);
    expect(await app.bodyOf('/', client)).toBe('2');
  });

  it('tells a refresh from a client, even one that sends the same headers', async () => {
    const seen = [];
    const headers = { ...WINDOW, etag: '"a"' };
    const app = await stale(({ isRefresh }) => void seen.push(isRefresh), { headers });
    await app.send();
    await app.settle(2);
    await app.send('/', { ...app.asked[1], ...control('no-cache') });
    expect(seen).toEqual([true, false]);
  });

  it('leaves it to the next client if a refresh has another tenant', async () => {
    const tenant = (request) => (isRefresh(request) ? 'other' : 'acme');
    const onRefreshError = vi.fn();
    const app = await stale(undefined, { tenant, onRefreshError });
    expect(await app.bodyOf()).toBe('1');
    await until(() => onRefreshError.mock.calls.length > 0);
    expect(app.cache.stats().entries).toBe(1);
    expect(await app.send()).toMatchObject({ body: '3', cache: 'Memshare; fwd=stale' });
  });

  async function* broken() {
    yield 'half';
    throw new Error('broken');
  }

  it.each([
    ['500', () => JSON.parse('')],
    ['503', () => ({ status: 503 })],
    ['401', () => ({ status: 401 })],
    ['429', () => ({ status: 429 })],
    ['302', () => ({ status: 302, headers: { location: '/login' } })],
    ['broke off', () => ({ body: broken() })],
  ])('reports a refresh that ends with %s, and keeps staleIfError', async (text, second) => {
    const onRefreshError = vi.fn();
    const later = ({ call }) => (call === 2 ? second() : { status: 503 });
    const app = await stale(later, { staleIfError: 3_600_000, onRefreshError });
    await app.send('/', { 'x-note': 'first' });
    await until(() => onRefreshError.mock.calls.length > 0);
    const [[error, { headers }], ...others] = onRefreshError.mock.calls;
    expect(error.code).toBe('ERR_MEMSHARE_REFRESH_FAILED');
    expect(error.message).toMatch(text === 'broke off' ? /broke off|500/ : text);
    expect([headers.get?.('x-note') ?? headers['x-note'], others]).toEqual(['first', []]);
    expect(await app.send()).toMatchObject({ status: 200, body: '1' });
    app.cache.advance(60_000);
    expect(await app.send()).toMatchObject({ status: 200, body: '1' });
  });

  it('refreshes in the background again once a client has renewed the response', async () => {
    const onRefreshError = vi.fn();
    const app = await stale(({ call }) => call === 2 && { status: 429 }, { onRefreshError });
    await app.send();
    await app.settle(2);
    expect(await app.bodyOf()).toBe('3');
    app.cache.advance(65_000);
    expect(await app.bodyOf()).toBe('3');
    await app.settle(4);
    expect([await app.bodyOf(), onRefreshError.mock.calls.length]).toEqual(['4', 1]);
  });

  it('stores a refresh that comes in many chunks', async () => {
    async function* body() {
      for (let i = 0; i < 8; i++) yield 'x'.repeat(50_000);
    }
    const { send, bodyOf, settle } = await stale(() => ({ body: body() }));
    await send();
    await settle(2);
    expect(await bodyOf()).toHaveLength(400_000);
  });

  it('cuts off a refresh that never ends', async () => {
    let sent = 0;
    async function* body() {
      for (; ; sent++) yield 'x'.repeat(1000);
    }
    const app = await stale(({ call }) => call === 2 && { body: body() }, { maxBodySize: 5000 });
    await app.send();
    await app.settle(2);
    expect(await app.bodyOf()).toBe('3');
    const before = sent;
    await app.send();
    expect(sent).toBe(before);
  });

  it.each([
    ['is a 503', '1', () => ({ status: 503 })],
    ['throws', '1', () => JSON.parse('')],
    ['is private', '3', () => ({ headers: control('private') })],
    ['sets a cookie', '3', () => ({ headers: { ...FRESH, 'set-cookie': 'id=1' } })],
    ['is a 403', '3', () => ({ status: 403 })],
  ])('after a refresh that %s, serves call %s', async (_, next, second) => {
    const { send, bodyOf, settle } = await stale(({ call }) => call === 2 && second());
    await send();
    await settle(2);
    expect(await bodyOf()).toBe(next);
    await settle(3);
    expect(await bodyOf()).toBe('3');
  });

  it('has a request that is past the window wait for the refresh', async () => {
    const { open, opened } = gate();
    const app = await stale(() => opened, { maxWait: 600_000 });
    await app.send();
    await app.calls.reach(2);
    app.cache.advance(30_000);
    const late = app.bodyOf();
    await app.received.reach(4);
    open();
    expect([await late, app.calls.count]).toEqual(['2', 2]);
  });

  it('starts another refresh if one hangs for maxWait', async () => {
    fakeTimeouts();
    const onRefreshError = vi.fn();
    const app = await stale(({ call }) => call === 2 && gate().opened, {
      maxWait: 1000,
      onRefreshError,
    });
    await app.send();
    await app.calls.reach(2);
    vi.advanceTimersByTime(1000);
    expect(await app.bodyOf()).toBe('1');
    await until(async () => (await app.bodyOf()) === '3');
    expect(app.calls.count).toBe(3);
    expect(onRefreshError.mock.calls).toMatchObject([
      [{ message: expect.stringContaining('maxWait') }, {}],
    ]);
  });
}
