import { tracingChannel } from 'node:diagnostics_channel';
import { isRefresh } from 'memshare/http';
import { expect, it, onTestFinished, vi } from 'vitest';
import { control, fakeTimeouts, gate, until } from '../harness.js';

const WINDOWS = control('max-age=60, stale-while-revalidate=30, stale-if-error=600');

/** What `stats()` and the tracing channel show of the handler's runs. */
export function counting(serve) {
  /** Stores a response and lets it be stale for five seconds. `later` answers from then on. */
  async function stale(later, options = {}) {
    const handler = async (asked) => ({
      headers: WINDOWS,
      ...(asked.call > 1 && (await later(asked))),
    });
    const app = await serve(handler, options);
    await app.send();
    app.cache.advance(65_000);
    const idle = () => until(() => app.cache.stats().loading === 0);
    return { ...app, idle, stats: () => app.cache.stats('acme') };
  }

  it.each([
    ['is stored', {}, 0],
    ['has new tags', { headers: { ...WINDOWS, 'cache-tag': 'a' } }, 0],
    ['is private', { headers: control('private') }, 0],
    ['is a 503', { status: 503 }, 1],
    ['is turned away', { status: 429 }, 1],
  ])('counts a refresh that %s as one load, with its time', async (_, second, loadFailures) => {
    const { open, opened } = gate();
    const { send, calls, cache, idle, stats } = await stale(() => opened.then(() => second), {
      maxWait: 600_000,
    });
    await send();
    await calls.reach(2);
    await send();
    expect(stats()).toMatchObject({ loads: 1, loading: 1, loadMs: 0 });
    cache.advance(250);
    open();
    await idle();
    expect(stats()).toMatchObject({ loads: 2, loadFailures, loadMs: 250, hits: 2 });
    expect(cache.stats()).toMatchObject({ misses: 1, rejections: 0, deletes: 0, invalidations: 0 });
  });

  it('counts a refresh that never reaches the cache as failed', async () => {
    const tenant = (request) => (isRefresh(request) ? undefined : 'acme');
    const { send, calls, idle, stats } = await stale(() => ({}), { tenant });
    await send();
    await calls.reach(2);
    await idle();
    expect(stats()).toMatchObject({ loads: 2, loadFailures: 1, entries: 1 });
  });

  it.each([
    ['is still stored', WINDOWS, 'hit'],
    ['is left to a client if it has new tags', { ...WINDOWS, 'cache-tag': 'a' }, 'fwd=stale'],
  ])('counts a refresh as failed after maxWait, and it %s', async (_, headers, next) => {
    fakeTimeouts();
    const { open, opened } = gate();
    const app = await stale(() => opened.then(() => ({ headers })), { maxWait: 1000 });
    await app.send();
    await app.calls.reach(2);
    vi.advanceTimersByTime(1000);
    vi.useRealTimers();
    await app.idle();
    open();
    await app.settle(2);
    expect(app.stats()).toMatchObject({ loads: 2, loadFailures: 1 });
    expect((await app.send()).cache).toContain(next);
  });

  it("counts a client's own run as failed, though a stale page hides the error", async () => {
    const { bodyOf, cache, idle, stats } = await stale(() => ({ status: 503 }));
    cache.advance(60_000);
    expect(await bodyOf()).toBe('1');
    await idle();
    expect(stats()).toMatchObject({ loads: 2, loadFailures: 1, hits: 1 });
  });

  it('traces a miss as a load, and a refresh as a refresh', async () => {
    const seen = [];
    const subscribers = { start: ({ tenant, isRefresh }) => seen.push([tenant, isRefresh]) };
    tracingChannel('memshare:load').subscribe(subscribers);
    onTestFinished(() => void tracingChannel('memshare:load').unsubscribe(subscribers));
    const { send, settle } = await stale(() => ({}));
    await send();
    await settle(2);
    expect(seen).toEqual([
      ['acme', false],
      ['acme', true],
    ]);
  });
}
