import { expect, it, onTestFinished, vi } from 'vitest';
import { control, DATE, FRESH, gate } from '../harness.js';

const TAGGED = { ...FRESH, etag: '"a"' };
const notModified = (headers = {}) => ({ status: 304, headers, body: undefined });

/** Asking the handler whether a stored response still holds. */
export function revalidating(serve) {
  /** Stores a response and lets it turn stale. `later` answers from then on. */
  async function stale(later, headers = TAGGED, options = {}) {
    const app = await serve((asked) => (asked.call === 1 ? { headers } : later(asked)), options);
    await app.send();
    app.cache.advance(60_000);
    return app;
  }

  it.each([
    [{ etag: 'W/"a"' }, { 'if-none-match': 'W/"a"' }],
    [{ 'last-modified': DATE }, { 'if-modified-since': DATE }],
  ])('asks about %o with %o, and is fresh again after a bare 304', async (validator, condition) => {
    const app = await stale(() => notModified(), { ...FRESH, ...validator });
    expect(await app.send()).toMatchObject({
      status: 200,
      body: '1',
      headers: { ...FRESH, ...validator, age: '0' },
      cache: 'Memshare; fwd=stale; fwd-status=304',
    });
    expect(app.asked[1]).toMatchObject(condition);
    expect(await app.send()).toMatchObject({ body: '1', cache: 'Memshare; hit; ttl=60' });
  });

  it('takes the headers of a 304, except those of the body', async () => {
    const first = { ...TAGGED, 'x-old': '1', 'x-both': '1', 'content-type': 'a/b', date: DATE };
    const update = { ...control('max-age=5'), 'x-both': '2', 'x-new': '2' };
    const { send } = await stale(
      () => notModified({ ...update, 'content-length': '0', 'content-encoding': 'gzip' }),
      first,
    );
    for (const cache of ['Memshare; fwd=stale; fwd-status=304', 'Memshare; hit; ttl=5']) {
      const response = await send();
      const headers = { ...update, 'x-old': '1', 'content-type': 'a/b', 'content-length': '1' };
      expect(response).toMatchObject({ body: '1', headers, cache });
      expect(response.headers).not.toHaveProperty('content-encoding');
      expect(response.headers.date).not.toBe(DATE);
    }
  });

  it.each([
    [304, { 'if-none-match': '"a"' }],
    [200, { 'if-none-match': '"b"' }],
    [200, { 'if-modified-since': DATE }],
    [206, { range: 'bytes=0-' }],
  ])("asks its own question, and answers %d to the client's %o", async (status, headers) => {
    const { send, asked } = await stale(() => notModified());
    expect((await send('/', headers)).status).toBe(status);
    expect(asked[1]['if-none-match']).toBe('"a"');
    expect(asked[1]).not.toHaveProperty('if-modified-since');
    expect(await send()).toMatchObject({ status: 200, body: '1', cache: 'Memshare; hit; ttl=60' });
  });

  it('stores a changed response in place of the old', async () => {
    const { send } = await stale(() => ({ headers: { ...FRESH, etag: '"b"' } }));
    expect(await send()).toMatchObject({ body: '2', cache: 'Memshare; fwd=stale' });
    expect(await send()).toMatchObject({ body: '2', headers: { etag: '"b"' } });
  });

  it.each(['no-cache', 'no-cache, max-age=60', 'max-age=0', 'must-revalidate'])(
    'asks every time about a response with %s',
    async (value) => {
      const headers = { ...control(value), etag: '"a"' };
      const app = await serve(({ call }) => (call === 1 ? { headers } : notModified()));
      expect([await app.bodyOf(), await app.bodyOf(), await app.bodyOf()]).toEqual(['1', '1', '1']);
      expect(app.calls.count).toBe(3);
    },
  );

  it('asks about a fresh response for a request with no-cache, and for HEAD', async () => {
    const { send } = await stale(() => notModified());
    expect((await send('/', {}, { method: 'HEAD' })).status).toBe(200);
    expect(await send('/', control('no-cache'))).toMatchObject({
      body: '1',
      cache: 'Memshare; fwd=request; fwd-status=304',
    });
  });

  it.each([
    ['a cookie', { 'set-cookie': ['a=1', 'b=2'] }],
    ['private', control('private')],
    ['no-store', control('no-store')],
  ])('gives a 304 with %s to its own client, and to no other', async (_, headers) => {
    const { send, asked } = await stale(({ call }) => call === 2 && notModified(headers));
    expect(await send()).toMatchObject({ status: 200, body: '1', headers });
    const next = await send();
    expect(next.body).toBe('3');
    expect(next.headers).not.toHaveProperty('set-cookie');
    expect(asked[2]).not.toHaveProperty('if-none-match');
  });

  it.each([
    [{ cookie: 'id=1' }, {}, undefined],
    [{ cookie: 'id=1' }, { vary: 'accept' }, undefined],
    [{ cookie: 'id=1' }, control('public'), undefined],
    [{ authorization: 'Bearer a' }, FRESH, undefined],
    [{ cookie: 'id=1' }, FRESH, 'ann'],
    [{ authorization: 'Bearer a' }, control('public, max-age=60'), 'ann'],
  ])('after a 304 for %o with %o, shows a guest the user %s', async (client, stated, user) => {
    const later = ({ call }) => notModified(call === 2 ? { ...stated, 'x-user': 'ann' } : {});
    const first = { ...TAGGED, ...control('public, max-age=60') };
    const { send } = await stale(later, first, { allowCredentials: true, ttl: 1000 });
    expect(await send('/', client)).toMatchObject({ body: '1', headers: { 'x-user': 'ann' } });
    expect((await send()).headers['x-user']).toBe(user);
  });

  it('is fresh again after a 304 for a cookie that changes no header', async () => {
    const { send } = await stale(() => notModified({ etag: '"a"' }), TAGGED, {
      allowCredentials: true,
    });
    await send('/', { cookie: 'id=1' });
    expect((await send()).cache).toBe('Memshare; hit; ttl=60');
  });

  it.each([
    { pragma: 'no-cache' },
    ...['no-cache', 'no-store', 'max-age=0', 'min-fresh=600', 'only-if-cached', 'max-stale'].map(
      control,
    ),
  ])('can be told to ignore %o', async (headers) => {
    const app = await serve(() => ({ headers: TAGGED }), { ignoreRequestCacheControl: true });
    const bodies = [await app.bodyOf('/', headers)];
    for (const ms of [1000, 60_000]) {
      app.cache.advance(ms);
      bodies.push(await app.bodyOf('/', headers));
    }
    expect(bodies).toEqual(['1', '1', '2']);
    expect(app.asked[0]).toMatchObject(headers);
  });

  it('renews nothing by a 304 for another version', async () => {
    const { bodyOf } = await stale(({ call }) => call === 2 && notModified({ etag: '"b"' }));
    expect([await bodyOf(), await bodyOf()]).toEqual(['1', '3']);
  });

  it.each([
    ['another version', { ...FRESH, etag: '"b"' }],
    ['one with no validator', FRESH],
  ])('lets no slow 304 bring back a response that %s has replaced', async (_, headers) => {
    const { open, opened } = gate();
    const app = await stale(({ call }) =>
      call === 2 ? opened.then(() => notModified()) : { headers },
    );
    const slow = app.send();
    await app.calls.reach(2);
    await app.send('/', control('no-cache'));
    open();
    await slow;
    expect(await app.bodyOf()).toBe('3');
  });

  it.each([
    ['within its second', 500, 0, false],
    ['within its second, and answered in a later one', 500, 5000, false],
    ['before its time', -5000, 0, false],
    ['after its second', 1000, 0, true],
  ])('judges a Last-Modified that was read %s', async (_, startMs, takesMs, isTrusted) => {
    vi.useFakeTimers({ toFake: ['Date'], now: Date.parse(DATE) + startMs });
    onTestFinished(() => void vi.useRealTimers());
    const { send, cache, asked } = await serve(() => {
      vi.setSystemTime(Date.now() + takesMs);
      return { headers: { ...TAGGED, 'last-modified': DATE } };
    });
    await send();
    vi.setSystemTime(Date.parse(DATE) + 60_000);
    const since = await send('/', { 'if-modified-since': DATE });
    const part = await send('/', { 'if-range': DATE, range: 'bytes=0-' });
    expect([since.status, part.status]).toEqual(isTrusted ? [304, 206] : [200, 200]);
    cache.advance(60_000);
    await send();
    expect(asked[1]['if-none-match']).toBe('"a"');
    expect(asked[1]['if-modified-since']).toBe(isTrusted ? DATE : undefined);
  });

  it.each([{ 'last-modified': DATE, date: DATE }, { etag: '*' }])(
    'keeps no stale response for the sake of %o',
    async (validator) => {
      const { send } = await stale(() => ({}), { ...FRESH, ...validator });
      expect(await send()).toMatchObject({ body: '2', cache: 'Memshare; fwd=miss' });
    },
  );

  it('asks once for all', async () => {
    const { open, opened } = gate();
    const app = await stale(() => opened.then(() => notModified()), TAGGED, { maxWait: 600_000 });
    const leader = app.send('/', { 'if-none-match': '"b"' });
    await app.calls.reach(2);
    const waiter = app.send();
    await app.received.reach(3);
    open();
    expect(await waiter).toMatchObject({ body: '1', cache: 'Memshare; fwd=stale; collapsed' });
    expect([(await leader).body, app.calls.count]).toEqual(['1', 2]);
  });

  it('puts no requests in single file for a no-cache response', async () => {
    const { open, opened } = gate();
    const headers = { ...TAGGED, ...control('no-cache') };
    const app = await stale(() => opened.then(() => notModified()), headers, { maxWait: 600_000 });
    const bodies = Promise.all([app.bodyOf(), app.bodyOf(), app.bodyOf()]);
    await app.calls.reach(4);
    open();
    expect(await bodies).toEqual(['1', '1', '1']);
  });

  it.each([
    ['states no lifetime', { headers: { etag: '"a"' } }, {}],
    ['is a 404', { status: 404, headers: { ...control('no-cache'), etag: '"a"' } }, {}],
    ['is for a cookie', { headers: { ...control('no-cache'), etag: '"a"' } }, { cookie: 'id=1' }],
  ])('keeps nothing to ask about if the response %s', async (_, response, headers) => {
    const { send, cache } = await serve(() => response, { allowCredentials: true });
    await send('/', headers);
    expect(cache.stats().entries).toBe(0);
  });

  it.each([
    ['max-stale', 'max-age=50', '1'],
    ['max-stale=10', 'max-age=50', '1'],
    ['max-stale=9', 'max-age=50', '2'],
    ['max-stale=soon', 'max-age=50', '2'],
    ['max-stale, max-age=59', 'max-age=50', '2'],
    ['max-stale', 'max-age=50, must-revalidate', '2'],
    ['max-stale', 'max-age=50, proxy-revalidate', '2'],
    ['max-stale', 's-maxage=50', '2'],
    ['max-stale', 'no-cache', '2'],
  ])('answers %s, a minute after %s, with call %s', async (asked, stated, body) => {
    const { send } = await stale(() => ({}), { ...TAGGED, ...control(stated) });
    const cache = body === '1' ? 'Memshare; hit; ttl=-10' : 'Memshare; fwd=stale';
    expect(await send('/', control(asked))).toMatchObject({ body, cache });
  });

  it('never runs the handler for only-if-cached', async () => {
    const { send, cache, calls } = await serve(() => ({ headers: TAGGED }));
    const ask = (more = '') => send('/', control(`only-if-cached${more}`));
    expect(await ask()).toMatchObject({ status: 504, cache: 'Memshare; detail=only-if-cached' });
    await send();
    expect((await ask()).body).toBe('1');
    cache.advance(60_000);
    expect([(await ask()).status, (await ask(', max-stale')).status]).toEqual([504, 200]);
    expect(calls.count).toBe(1);
  });
}
