/** The bus over a transport that the test works by hand, in fake time. */
import { AsyncLocalStorage } from 'node:async_hooks';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { RemovalBus } from '../../src/bus/bus.js';
import { MAX_INBOX_CHARS } from '../../src/bus/inbox.js';
import { clusterBus, postgresBus, redisBus } from '../../src/bus/index.js';
import { resolveSettings } from '../../src/bus/options.js';
import { join, key } from './helpers.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void (vi.useRealTimers(), vi.restoreAllMocks()));

const advance = (ms) => vi.advanceTimersByTimeAsync(ms);
const never = () => new Promise(() => {});
const outcomeOf = (promise) => {
  const outcome = { state: 'pending' };
  promise.then(
    () => (outcome.state = 'resolved'),
    (error) => Object.assign(outcome, { state: error.code, error }),
  );
  return outcome;
};
const messageOf = (name, fields) => JSON.stringify({ tenant: 'acme', key: name, ...fields });

/** A bus, and its server, which answers at once until `isUp` is false. */
function open(options = {}, { isUp = true, onApply } = {}) {
  const server = { isUp, accepted: [], openLinks: 0, listener: undefined };
  const answer = async (action) => (server.isUp ? action() : never());
  const link = (listener) => {
    server.listener = listener;
    server.openLinks++;
    return {
      open: () => answer(() => listener.gap()),
      sync: () => answer(() => true),
      send: (messages) => answer(() => void server.accepted.push(...messages)),
      close: () => server.openLinks--,
    };
  };
  const errors = [];
  const settings = resolveSettings({ onError: (error) => errors.push(error), ...options });
  const bus = new RemovalBus({ server: 'the server', medium: 'network', link }, settings);
  return { server, errors, ...join(bus, onApply) };
}

async function openInTouch(...args) {
  const opened = open(...args);
  await opened.bus.ready();
  return opened;
}

describe('ready', () => {
  test('times out, names the cause, and can be called again while the bus goes on trying', async () => {
    const { bus, server, contact } = open({}, { isUp: false });
    const first = outcomeOf(bus.ready());
    await advance(9999);
    expect([first.state, contact.mayServe]).toEqual(['pending', false]);
    await advance(1);
    expect(first.state).toBe('ERR_MEMSHARE_TIMEOUT');
    expect(first.error.message).toMatch(/no answer .* from the server/);

    await advance(5000);
    server.isUp = true;
    const second = outcomeOf(bus.ready());
    await advance(9000);
    expect([second.state, contact.mayServe, bus.stats().drops]).toEqual(['resolved', true, 0]);
    expect(server.openLinks).toBe(1);
  });

  test('rejects if the cache closes', async () => {
    const { bus, leave, server } = open({}, { isUp: false });
    const ready = bus.ready();
    leave();
    for (const each of [ready, bus.ready()]) {
      await expect(each).rejects.toMatchObject({ code: 'ERR_MEMSHARE_CLOSED' });
    }
    expect([server.openLinks, vi.getTimerCount()]).toEqual([0, 0]);
  });
});

describe('sending', () => {
  test('removals that are made together leave in one message', async () => {
    const { bus, send, server } = await openInTouch();
    for (const name of 'abc') send(key('acme', name));
    expect(bus.stats().waiting).toBe(3);
    await bus.flush();
    expect(server.accepted).toHaveLength(1);
    expect(bus.stats()).toMatchObject({ sent: 3, waiting: 0 });
  });

  test('flush times out if the server does not answer, and the removal is sent later', async () => {
    const { bus, send, server } = await openInTouch();
    server.isUp = false;
    send(key('acme', 'k'));
    const flush = outcomeOf(bus.flush());
    await advance(5000);
    expect(flush.state).toBe('ERR_MEMSHARE_TIMEOUT');
    server.isUp = true;
    await advance(10_000);
    expect(bus.stats()).toMatchObject({ sent: 1, waiting: 0 });
  });

  test('flush does not wait for removals that come after it', async () => {
    const { bus, send, server } = await openInTouch();
    server.accepted.push = () => void ((server.isUp = false), send(key('acme', 'later')));
    send(key('acme', 'k'));
    await bus.flush();
    expect(bus.stats()).toMatchObject({ sent: 1, waiting: 1 });
  });

  test('after close, it tries for two seconds, and then reports what it could not send', async () => {
    const { bus, send, leave, server, errors } = await openInTouch();
    server.isUp = false;
    send(key('acme', 'k'));
    leave();
    const flush = outcomeOf(bus.flush());
    await advance(1999);
    expect(server.openLinks).toBe(1);
    await advance(1);
    expect([server.openLinks, vi.getTimerCount()]).toEqual([0, 0]);
    expect(errors).toEqual([flush.error]);
    expect(flush.error.message).toMatch(/1 of its removals/);
  });

  test("it carries no caller's context", async () => {
    const storage = new AsyncLocalStorage();
    const { bus, send, server } = await openInTouch();
    const { push } = server.accepted;
    server.accepted.push = () => push.call(server.accepted, storage.getStore());
    storage.run('a request', () => send(key('acme', 'k')));
    await bus.flush();
    expect([...server.accepted]).toEqual([undefined]);
  });
});

describe('hearing', () => {
  test('a repeat is ignored, but a message that comes late is not', async () => {
    const { heard, server } = await openInTouch();
    for (const seq of [1, 2, 1, 2, 4, 3])
      server.listener.hear(messageOf(`${seq}`, { from: 'x', seq }));
    for (const name of 'tt') server.listener.hear(messageOf(name));
    expect(heard.map((removal) => removal.key).join('')).toBe('1243tt');
  });

  test('a malformed message removes nothing, and one of a later version drops all', async () => {
    const { bus, heard, server, errors } = await openInTouch();
    server.listener.hear('{"removals":[{"tenant":"acme","key":"k"},{}]}');
    expect([heard, errors.length]).toEqual([[], 1]);
    server.listener.hear('{"v":2,"anything":[]}');
    expect([heard, errors.length, bus.stats().drops]).toEqual([[{ kind: 'all' }], 1, 1]);
  });

  /** Each removal takes a millisecond, during which no timer fires. */
  async function openSlow() {
    let busyMs = 0;
    const now = performance.now.bind(performance);
    vi.spyOn(performance, 'now').mockImplementation(() => now() + busyMs);
    return openInTouch({}, { onApply: () => busyMs++ });
  }

  test('a flood is applied in slices, and no proof passes it', async () => {
    const { heard, server, contact } = await openSlow();
    await advance(249);
    const { servesUntilMs } = contact;
    for (let i = 0; i < 2000; i++) server.listener.hear(messageOf(`${i}`));
    expect(heard).toHaveLength(2);
    while (heard.length < 2000) {
      expect(contact.servesUntilMs).toBe(servesUntilMs);
      await vi.advanceTimersToNextTimerAsync();
    }
    await advance(500);
    expect(contact.mayServe).toBe(true);
  });

  test('a cache that falls too far behind drops all', async () => {
    const { bus, heard, server } = await openSlow();
    const long = messageOf('k'.repeat(MAX_INBOX_CHARS / 100));
    for (let i = 0; i < 102; i++) server.listener.hear(long);
    await advance(10);
    expect([heard.length, heard.at(-1), bus.stats().drops]).toEqual([3, { kind: 'all' }, 1]);
  });
});

describe('options', () => {
  test('with a maxLag of Infinity it serves when cut off, and says that it is', async () => {
    const { bus, server, contact } = await openInTouch({ maxLag: Infinity });
    server.isUp = false;
    await advance(5000);
    expect(contact.mayServe).toBe(true);
    expect(bus.stats()).toMatchObject({ isInTouch: false, isServing: true });
  });

  test.each([
    ['no onError', undefined],
    ['an onError that throws', () => JSON.parse('')],
    ['an onError that rejects', () => Promise.reject(new Error('no'))],
  ])('with %s there is one warning', async (_, onError) => {
    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    const { server } = await openInTouch({ onError });
    for (const message of ['?', '!']) server.listener.hear(message);
    await advance(0);
    expect(warn.mock.calls).toMatchObject([[{ code: 'MEMSHARE_BUS_FAILED' }]]);
  });

  const pool = { Client: class {}, options: {} };
  test.each([
    [() => clusterBus(null), /options must be an object/],
    [() => clusterBus({ maxlag: 1 }), /unknown option "maxlag"/],
    [() => clusterBus({ maxLag: 0 }), /maxLag must be more than 0/],
    [() => clusterBus({ sets: 1 }), /sets must be true or false/],
    [() => clusterBus({ onError: 'log' }), /onError must be a function/],
    [() => clusterBus({ channel: '' }), /channel must be/],
    [() => clusterBus({ channel: 'a\0' }), /channel must be/],
    [() => clusterBus({ channel: '\ud800' }), /channel must be/],
    [() => postgresBus(pool, { channel: 'é'.repeat(32) }), /at most 63 bytes/],
    [() => postgresBus(undefined), /pool must be a Pool/],
    [() => redisBus('redis://localhost'), /client must be a client/],
    [() => redisBus(pool), /client must be a client/],
  ])('%s is refused', (make, message) => expect(make).toThrow(message));
});

test("a bus stays in touch after a spell of other timers, which are dropped as a test's are", async () => {
  const { contact } = await openInTouch();
  const [fake, dropped] = [setTimeout, () => ({})];
  globalThis.setTimeout = dropped;
  await advance(400).finally(() => (globalThis.setTimeout = fake));
  await advance(5000);
  expect(contact.mayServe).toBe(true);
});
