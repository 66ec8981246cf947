import { expect, it } from 'vitest';
import { control, FRESH, gate } from '../harness.js';

const EVERY_WINDOW = 'max-age=60, stale-while-revalidate=30, stale-if-error=600';
const TAGGED = { ...control(EVERY_WINDOW), etag: '"a"', 'cache-tag': 'a' };

/** `invalidateTag`, and its races with the handler. */
export function purging(serve) {
  it.each([
    { 'cache-tag': 'first,Item-7 , last' },
    { 'surrogate-key': 'first  Item-7 last' },
    { 'surrogate-key': ['first', 'Item-7'], 'cache-tag': 'last' },
  ])('removes every variant of the pages with %o, and no others', async (tags) => {
    const { bodyOf, cache } = await serve(({ url }) => ({
      headers: { ...FRESH, vary: 'x-a', ...(url !== '/plain' && tags) },
    }));
    const readAll = async () => [
      await bodyOf('/a', { 'x-a': '1' }),
      await bodyOf('/a', { 'x-a': '2' }),
      await bodyOf('/b'),
      await bodyOf('/plain'),
      await bodyOf('/a', { 'x-tenant': 'other' }),
    ];
    await readAll();
    cache.invalidateTag('acme', 'item-7');
    expect(await readAll()).toEqual(['1', '2', '3', '4', '5']);
    cache.invalidateTag('acme', 'Item-7');
    expect(await readAll()).toEqual(['6', '7', '8', '4', '5']);
  });

  it.each([
    ['a', '2'],
    ['b', '1'],
  ])('follows a purge of %s before the handler names a with call %s', async (tag, next) => {
    const { open, opened } = gate();
    const app = await serve(() => opened.then(() => ({ headers: TAGGED })));
    const early = app.bodyOf();
    await app.calls.reach(1);
    app.cache.invalidateTag('acme', tag);
    open();
    expect([await early, await app.bodyOf(), await app.bodyOf()]).toEqual(['1', next, next]);
  });

  it('serves no purged page stale, and asks nothing about it', async () => {
    const app = await serve(({ call }) => (call === 1 ? { headers: TAGGED } : { status: 503 }));
    await app.send();
    app.cache.advance(65_000);
    app.cache.invalidateTag('acme', 'a');
    expect((await app.send('/', control('max-stale'))).status).toBe(503);
    expect(app.asked[1]).not.toHaveProperty('if-none-match');
  });

  it.each([
    ['refreshed', 65, 200, { headers: TAGGED }],
    ['refreshed by a 304', 65, 200, { status: 304, body: undefined }],
    ['revalidated', 100, 200, { status: 304, body: undefined }],
    ['asked for in vain', 100, 503, { status: 503 }],
  ])('brings back no page that is purged while it is %s', async (_, seconds, status, second) => {
    const { open, opened } = gate();
    const app = await serve(({ call }) =>
      call === 2 ? opened.then(() => second) : { headers: TAGGED },
    );
    await app.send();
    app.cache.advance(seconds * 1000);
    const early = app.send();
    await app.calls.reach(2);
    app.cache.invalidateTag('acme', 'a');
    open();
    expect((await early).status).toBe(status);
    expect(await app.bodyOf()).toBe('3');
  });

  it('keeps the tags of a page through a 304', async () => {
    const { bodyOf, cache } = await serve(({ call }) =>
      call === 2 ? { status: 304, body: undefined } : { headers: TAGGED },
    );
    await bodyOf();
    cache.advance(100_000);
    expect([await bodyOf(), await bodyOf()]).toEqual(['1', '1']);
    cache.invalidateTag('acme', 'a');
    expect(await bodyOf()).toBe('3');
  });

  it('stores no page with more tags than it could be purged by', async () => {
    const tags = Array.from({ length: 1025 }, (_, i) => i).join();
    const { bodyOf, cache } = await serve(() => ({ headers: { ...FRESH, 'cache-tag': tags } }));
    expect([await bodyOf(), await bodyOf()]).toEqual(['1', '2']);
    expect(cache.stats().entries).toBe(0);
  });
}
