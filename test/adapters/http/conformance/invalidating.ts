import { expect, it } from 'vitest';
import { FRESH, gate } from '../harness.js';

const POST = { method: 'POST' };

/** Unsafe methods, and their races with reads. */
export function invalidating(serve) {
  it.each(['POST', 'PUT', 'PATCH', 'DELETE'])('%s removes every variant', async (method) => {
    const { bodyOf } = await serve(() => ({ headers: { ...FRESH, vary: 'x-a' } }));
    const readAll = async () => [
      await bodyOf('/', { 'x-a': '1' }),
      await bodyOf('/', { 'x-a': '2' }),
      await bodyOf('/', { 'x-forwarded-proto': 'https' }),
    ];
    await readAll();
    await bodyOf('/', { authorization: 'Bearer a' }, { method });
    expect(await readAll()).toEqual(['5', '6', '7']);
  });

  it.each([
    ['another path', '/b', {}, POST],
    ['another host', '/', { host: 'other.test' }, POST],
    ['another tenant', '/', { 'x-tenant': 'other' }, POST],
    ['a refused write', '/', { 'x-status': '403' }, POST],
    ['a failed write', '/', { 'x-status': '500' }, POST],
    ['OPTIONS', '/', {}, { method: 'OPTIONS' }],
  ])('removes nothing for %s', async (_, ...request) => {
    const { bodyOf } = await serve(({ headers }) => ({ status: +(headers['x-status'] ?? 200) }));
    await bodyOf();
    expect(await bodyOf(...request)).toBe('2');
    expect(await bodyOf()).toBe('1');
  });

  it.each([
    [{ location: '7?full' }, '3'],
    [{ 'content-location': 'https://shop.test/items/7?full' }, '3'],
    [{ location: 'https://other.test/items/7?full' }, '1'],
    [{ location: 'http://[' }, '1'],
  ])('follows a write that names %o with call %s', async (headers, expected) => {
    const host = { host: 'shop.test' };
    const { bodyOf } = await serve(({ method }) => method === 'POST' && { status: 201, headers });
    await bodyOf('/items/7?full', host);
    expect(await bodyOf('/items/', host, POST)).toBe('2');
    expect(await bodyOf('/items/7?full', host)).toBe(expected);
  });

  const PROXIED = { host: 'app:3000', 'x-forwarded-host': 'shop.test' };
  it.each([
    [{ host: 'shop.test:80' }, '/item', '3'],
    [{ host: 'shop.test:443', 'x-forwarded-proto': 'https' }, 'https://shop.test/item', '3'],
    [{ host: 'shop.test' }, 'https://SHOP.test:443/item', '3'],
    [{ host: 'shop.test' }, 'https://shop.test:8443/item', '1'],
    [PROXIED, 'https://shop.test/item', '3'],
    [PROXIED, 'https://other.test/item', '1'],
    [{ ...PROXIED, 'x-forwarded-port': '8443' }, 'https://shop.test:8443/item', '3'],
    [{ ...PROXIED, 'x-forwarded-prefix': '/api' }, '/api/item', '3'],
    [{ host: 'app:3000', forwarded: 'for=_a;host="shop.test:81"' }, '//shop.test:81/item', '3'],
  ])('follows a write with %o that names %s with call %s', async (site, location, expected) => {
    const { bodyOf } = await serve(({ method }) => method === 'POST' && { headers: { location } });
    await bodyOf('/item', site);
    await bodyOf('/edit', site, POST);
    expect(await bodyOf('/item', site)).toBe(expected);
  });

  it.each([
    [{ host: 'shop.test:443' }, { host: 'shop.test' }],
    [PROXIED, { ...PROXIED, host: 'app:3001' }],
    [PROXIED, { host: 'app:3000' }],
  ])('removes what was read with %o for a write with %o', async (read, write) => {
    const { bodyOf } = await serve();
    await bodyOf('/', read);
    await bodyOf('/', write, POST);
    expect(await bodyOf('/', read)).toBe('3');
  });

  it.each([
    ['a write', ({ send }) => send('/', {}, POST)],
    ['clear', ({ cache }) => cache.clear('acme')],
    ['removeTenant', ({ cache }) => cache.removeTenant('acme')],
  ])('neither joins nor stores a read that began before %s', async (_, change) => {
    const { open, opened } = gate();
    const app = await serve(({ call }) => call === 1 && opened, { maxWait: 600_000 });
    const early = app.bodyOf();
    await app.calls.reach(1);
    await change(app);
    const later = await app.bodyOf();
    open();
    expect(await early).toBe('1');
    expect(later).not.toBe('1');
    expect(await app.bodyOf()).toBe(later);
  });

  it.each([
    ['ends', () => {}],
    ['loses its client', (client) => client.abort()],
  ])('removes what was read during a write that %s', async (_, meanwhile) => {
    const { open, opened } = gate();
    const app = await serve(({ method }) => method === 'POST' && opened);
    const client = new AbortController();
    const write = app.send('/', {}, { ...POST, signal: client.signal }).catch(() => {});
    await app.calls.reach(1);
    meanwhile(client);
    await app.closes.reach(client.signal.aborted ? 1 : 0);
    expect([await app.bodyOf(), await app.bodyOf()]).toEqual(['2', '2']);
    open();
    await write;
    expect(await app.bodyOf()).toBe('3');
  });
}
