import { describe, expect, test } from 'vitest';
import { fill, flood, keysNamed, KiB, MODES, setUp, shareHeld } from './helpers.js';

describe.each(MODES)('%s cleaner', (cleaner) => {
  test("invalidateTag removes the tenant's entries with that tag so far, and no others", () => {
    const { cache } = setUp({ cleaner });
    cache.set('a', 'one', 1, { tags: ['t'] });
    cache.set('a', 'both', 'x'.repeat(20_000), { tags: ['u', 't', 't'] });
    cache.set('a', 'other', 1, { tags: ['u'] });
    cache.set('a', 't', 1, { tags: [] });
    cache.set('b', 'one', 1, { tags: ['t'] });
    cache.invalidateTag('a', 't');
    cache.set('a', 'later', 1, { tags: ['t'] });
    expect([cache.get('a', 'one'), cache.delete('a', 'both')]).toEqual([undefined, false]);
    expect([...cache.keys('a')].sort()).toEqual(['later', 'other', 't']);
    expect(cache.get('b', 'one')).toBe(1);
  });

  test('tags outlast cleaning', () => {
    const { cache } = setUp({ cleaner, capacity: '256KiB', tenants: { a: { reserved: '96KiB' } } });
    const doomed = fill(cache, 'a', 100, { prefix: 'doomed', tags: ['t'] });
    const spared = fill(cache, 'a', 100, { prefix: 'spared', tags: ['u'] });
    flood(cache, 'b');
    expect(shareHeld(cache, 'a', doomed)).toBe(1);
    cache.invalidateTag('a', 't');
    flood(cache, 'b');
    expect([shareHeld(cache, 'a', doomed), shareHeld(cache, 'a', spared)]).toEqual([0, 1]);
  });

  test('any number of tags pass through in bounded memory, and evict nothing', () => {
    const { cache } = setUp({ cleaner, capacity: '128KiB', onRemove: undefined });
    const bystanders = fill(cache, 'a', 100, { tags: ['kept'] });
    for (const tag of keysNamed('tag', 3000)) {
      cache.set('a', tag, 1, { tags: [tag] });
      cache.invalidateTag('a', tag);
      cache.invalidateTag('a', `never-used-${tag}`);
    }
    expect(shareHeld(cache, 'a', bystanders)).toBe(1);
    expect(cache.stats().allocatedBytes).toBeLessThanOrEqual(128 * KiB);
  });
});

test('a new value has only its own tags, and the last entry takes a tag with it', () => {
  const { cache } = setUp();
  cache.set('a', 'k', 1, { tags: ['old'] });
  cache.set('a', 'k', 2, { tags: ['new'] });
  cache.invalidateTag('a', 'old');
  expect(cache.get('a', 'k')).toBe(2);
  cache.delete('a', 'k');
  expect(cache.stats().bytes).toBe(0);
});

test('any string is a tag of its own', () => {
  const { cache } = setUp();
  const long = 'x'.repeat(100_000);
  const tags = ['', '__proto__', '\uD800', '\uDFFF', `${long}\uD800`, `${long}\uDFFF`];
  tags.forEach((tag, i) => cache.set('a', `k${i}`, i, { tags: [tag] }));
  for (const [i, tag] of tags.entries()) {
    expect(cache.get('a', `k${i}`)).toBe(i);
    cache.invalidateTag('a', tag);
    expect(cache.get('a', `k${i}`)).toBeUndefined();
  }
});

test('an entry takes 1,024 tags and no more', () => {
  const { cache, rejected } = setUp();
  expect(cache.set('a', 'k', 1, { tags: keysNamed('t', 1024) })).toBe(true);
  cache.invalidateTag('a', 't1023');
  expect(cache.has('a', 'k')).toBe(false);
  expect(cache.set('a', 'k', 1, { tags: keysNamed('t', 1025) })).toBe(false);
  expect(rejected).toEqual([['a', 'k', 'too-many-tags']]);
});

test('invalidating a tag of an unknown tenant creates none', () => {
  const { cache } = setUp();
  cache.invalidateTag('unknown', 't');
  expect(cache.tenants()).toEqual([]);
});

test.each(['old', 'long'.repeat(20), 'new'])('keepTags leaves an entry under the tag %s', (tag) => {
  const { cache } = setUp();
  cache.set('a', 'k', 1, { tags: ['old', 'long'.repeat(20)] });
  cache.set('a', 'k', 2, { keepTags: true, tags: ['new'] });
  expect(cache.get('a', 'k')).toBe(2);
  cache.invalidateTag('a', tag);
  expect(cache.has('a', 'k')).toBe(false);
  cache.set('a', 'k', 3, { keepTags: true });
  cache.invalidateTag('a', 'old');
  expect(cache.get('a', 'k')).toBe(3);
});
