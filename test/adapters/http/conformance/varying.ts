import { expect, it } from 'vitest';
import { FRESH } from '../harness.js';

/** Which requests share a variant. */
export function varying(serve) {
  /** The calls that answer these values of the header, one after another. */
  async function callsFor(name, values, headers = { vary: name }) {
    const { bodyOf } = await serve(() => ({ headers: { ...FRESH, ...headers } }));
    const calls = [];
    for (const value of values) {
      calls.push(Number(await bodyOf('/', value === undefined ? {} : { [name]: value })));
    }
    return calls;
  }

  it.each([
    ['accept-encoding', ['gzip, br', 'br,gzip', 'GZIP;q=1.0 , br', 'gzip,,br']],
    ['accept-language', ['en-GB, de;q=0.5', 'de ; Q=0.50,en-gb']],
    ['accept', ['a/b,c/d', 'a/b, c/d']],
  ])('shares one variant among values of %s that mean the same', async (name, values) => {
    expect(await callsFor(name, values)).toEqual(values.map(() => 1));
  });

  it.each([
    ['accept-encoding', ['gzip', 'gzip;q=0', 'gzip, br', 'gzip, br;q=0.5', '*', '', undefined]],
    ['accept-language', ['en, de;q=0.5', 'de, en;q=0.5', 'en', 'en-GB', 'en;q=x', 'en;q=y']],
    ['accept-language', ['de, en', 'en, de', 'fr, de;q=0.5, en;q=0.5', 'fr, en;q=0.5, de;q=0.5']],
    ['x-a', ['a,b', 'b,a', 'A,b', '"a,b"', '"a, b"']],
    ['x-a', ['a', 'a\xa0', '\xa0a']],
    ['accept-language', ['en', 'en\xa0', 'en\xa0;q=1']],
    ['user-agent', ['a (b,c)', 'a (b, c)']],
    ['x-api-key', ['a,b', 'a, b']],
  ])('keeps apart values of %s that do not', async (name, values) => {
    expect(await callsFor(name, values)).toEqual(values.map((_, i) => i + 1));
  });

  it('does not guess from Content-Language who else would get a page', async () => {
    const headers = { vary: 'accept-language', 'content-language': 'de' };
    const values = ['de', 'de, en;q=0.5', 'fr;q=0.1, de', 'DE'];
    expect(await callsFor('accept-language', values, headers)).toEqual([1, 2, 3, 1]);
  });

  it('takes an encoded body to vary by Accept-Encoding', async () => {
    const values = ['gzip', 'identity', undefined, 'gzip'];
    const calls = await callsFor('accept-encoding', values, { 'content-encoding': 'gzip' });
    expect(calls).toEqual([1, 2, 3, 1]);
  });

  it('keeps the newest 32 variants of a URL', async () => {
    const { bodyOf, cache } = await serve(() => ({ headers: { ...FRESH, vary: 'x-a' } }));
    const ask = (value) => bodyOf('/', { 'x-a': value });
    for (let i = 1; i <= 34; i++) await ask(i);
    expect(cache.stats().entries).toBe(33);
    expect([await ask(3), await ask(34), await ask(2)]).toEqual(['3', '34', '35']);
  });

  it('drops the variants of an earlier Vary', async () => {
    const { send, cache } = await serve(({ call }) => ({
      headers: { ...FRESH, vary: `x-${call}` },
    }));
    for (let i = 0; i < 4; i++) await send('/', { 'cache-control': 'no-cache' });
    expect(cache.stats().entries).toBe(2);
  });
}
