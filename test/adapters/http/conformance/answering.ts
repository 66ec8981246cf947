import { expect, it } from 'vitest';
import { DATE, FRESH } from '../harness.js';

const HEAD = { method: 'HEAD' };

/** What a hit looks like. */
export function answering(serve) {
  it('repeats the status, headers and bytes, with Age and Cache-Status', async () => {
    const body = Buffer.from(Array.from({ length: 256 }, (_, i) => i));
    const headers = { ...FRESH, 'content-type': 'image/png', 'x-note': 'a', date: DATE };
    const { send, cache, calls } = await serve(() => ({ status: 404, headers, body }));
    const miss = await send();
    expect(miss).toMatchObject({ status: 404, headers, bytes: body, cache: 'Memshare; fwd=miss' });
    expect(miss.headers.age).toBeUndefined();
    cache.advance(12_000);
    expect(await send()).toMatchObject({
      status: 404,
      headers: { ...headers, age: '12', 'content-length': '256' },
      bytes: body,
      cache: 'Memshare; hit; ttl=48',
    });
    expect(calls.count).toBe(1);
  });

  it('adds to the Age and Cache-Status of a cache upstream', async () => {
    const headers = { ...FRESH, age: '10', 'cache-status': 'Edge; hit' };
    const { send, cache } = await serve(() => ({ headers }));
    expect((await send()).cache).toBe('Edge; hit, Memshare; fwd=miss');
    cache.advance(5000);
    expect(await send()).toMatchObject({
      headers: { age: '15' },
      cache: 'Edge; hit, Memshare; hit; ttl=45',
    });
  });

  it('repeats no hop-by-hop header', async () => {
    const headers = {
      ...FRESH,
      connection: 'close, X-Hop',
      'x-hop': '1',
      'proxy-authenticate': 'a',
    };
    const { send } = await serve(() => ({ headers }));
    await send();
    const hit = await send();
    expect(hit).toMatchObject({ body: '1', headers: { connection: 'close' } });
    expect(hit.headers).not.toHaveProperty('x-hop');
    expect(hit.headers).not.toHaveProperty('proxy-authenticate');
  });

  it('repeats a 204', async () => {
    const { send } = await serve(() => ({ status: 204, body: undefined }));
    await send();
    const hit = await send();
    expect(hit).toMatchObject({ status: 204, cache: 'Memshare; hit; ttl=60' });
    expect(hit.headers).not.toHaveProperty('content-length');
  });

  it('answers HEAD from a stored GET, and never GET from a HEAD', async () => {
    const { send } = await serve(() => ({ body: 'héllo' }));
    expect((await send('/', {}, HEAD)).cache).toBe('Memshare; fwd=miss');
    expect(await send()).toMatchObject({ body: 'héllo', cache: 'Memshare; fwd=miss' });
    expect(await send('/', {}, HEAD)).toMatchObject({
      status: 200,
      headers: { 'content-length': '6' },
      cache: 'Memshare; hit; ttl=60',
    });
  });

  it.each([
    [304, { 'if-none-match': '"a,1"' }],
    [304, { 'if-none-match': '"b", W/"a,1"' }],
    [304, { 'if-none-match': '*' }],
    [304, { 'if-modified-since': DATE }],
    [200, { 'if-none-match': '"a"' }],
    [200, { 'if-none-match': '"b"', 'if-modified-since': DATE }],
    [200, { 'if-modified-since': 'Sun, 31 Dec 2023 23:59:59 GMT' }],
    [200, { 'if-modified-since': 'never' }],
  ])('answers %d to %o', async (status, asked) => {
    const headers = { ...FRESH, etag: '"a,1"', 'last-modified': DATE };
    const { send, calls } = await serve(() => ({ headers }));
    await send();
    expect(await send('/', asked)).toMatchObject({
      status,
      headers,
      body: status === 200 ? '1' : '',
    });
    expect(calls.count).toBe(1);
  });

  it('turns no 404 into a 304', async () => {
    const { send } = await serve(() => ({ status: 404 }));
    await send();
    expect(await send('/', { 'if-none-match': '*' })).toMatchObject({ status: 404, body: '1' });
  });

  it("does not store the handler's own 304", async () => {
    const { send } = await serve(({ call }) => call === 1 && { status: 304, body: undefined });
    expect((await send('/', { 'if-none-match': '"a"' })).status).toBe(304);
    expect(await send()).toMatchObject({ status: 200, body: '2' });
  });

  it.each([
    { 'cache-control': 'no-cache' },
    { 'cache-control': 'max-age=5' },
    { 'cache-control': 'min-fresh=55' },
    { pragma: 'no-cache' },
  ])('refreshes the response for a request with %o', async (asked) => {
    const { send, bodyOf, cache } = await serve();
    await send();
    cache.advance(10_000);
    expect(await send('/', asked)).toMatchObject({ body: '2', cache: 'Memshare; fwd=request' });
    expect(await bodyOf('/', { 'cache-control': 'max-age=5, min-fresh=55' })).toBe('2');
  });
}
