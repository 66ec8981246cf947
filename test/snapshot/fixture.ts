/** What version-1.snapshot holds. That file stands for those that users keep, so it is never written again. */
export const FIXTURE = new URL('version-1.snapshot', import.meta.url);
export const SAVED_AT = 1_800_000_000_000;
export const LONG_TAG = 'a tag that is long enough to be stored as its digest';

export class Point {
  constructor(
    readonly x,
    readonly y,
  ) {}
}

export const TYPES = {
  Point: { class: Point, encode: ({ x, y }) => [x, y], decode: ([x, y]) => new Point(x, y) },
};

export const VALUES = {
  empty: '',
  latin1: 'crème brûlée',
  utf8: 'mostly narrow, with one €',
  utf16: '漢字\ud800',
  'wide key 鍵': 'v',
  buffer: Buffer.of(0, 1, 255),
  bytes: Uint8Array.of(2, 3),
  number: -1.5,
  null: null,
  row: { id: 7, name: 'Ada', roles: ['admin'], at: new Date(0), big: 2n ** 70n },
  collections: new Map([['set', new Set([1, 'two'])]]),
  instance: new Point(3, 4),
};

/** How it was made, in a cache under adaptive() whose clock read SAVED_AT. */
export async function fillFixture(cache) {
  // Enough traffic for adaptive() to have learned something.
  for (let i = 0; i < 1000; i++) {
    cache.set('gone', `k${i}`, 'v');
    cache.get('gone', `k${i}`);
  }
  cache.clear();
  for (const [key, value] of Object.entries(VALUES)) cache.set('values', key, value);
  cache.set('租户', 'mortal', 'm', { ttl: 10_000 });
  cache.set('租户', 'sliding', 's', { ttl: 20_000, sliding: true });
  await cache.fetch('租户', 'stale', () => 'old', { ttl: 500, staleIfError: 5000 });
  cache.set('租户', 'tagged', 't', { tags: ['short', '标签'] });
  cache.set('租户', 'long tag', 'l', { tags: [LONG_TAG] });
  cache.get('values', 'empty');
}
