import pg from 'pg';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { postgresBus } from '../../../src/bus/index.js';
import { carriesRemovals } from '../../bus/conformance.js';
import { comesToHold, eventually, fill, openPair, openWithBus } from '../../bus/helpers.js';
import { startPgBouncer, startPostgres } from './daemons.js';
import { flushAndWait, runScript, startNetwork } from './network.js';

let postgres;
beforeAll(async () => void (postgres = await startPostgres()));
afterAll(() => postgres?.stop());

function openPool(config) {
  const pool = new pg.Pool({ ...postgres.config, max: 1, ...config });
  onTestFinished(() => pool.end());
  return pool;
}

const busesOf = (pool) => (options) => postgresBus(pool, options);

async function behindPgBouncer(mode) {
  const { config, stop } = await startPgBouncer(postgres, mode);
  onTestFinished(stop);
  return busesOf(openPool(config));
}

describe('with a pool whose only connection is taken', () =>
  carriesRemovals(async () => {
    const pool = openPool();
    const taken = await pool.connect();
    onTestFinished(() => taken.release());
    return busesOf(pool);
  }));

describe("behind PgBouncer's session mode", () =>
  carriesRemovals(() => behindPgBouncer('session')));

test.each(['transaction', 'statement'])(
  "ready rejects behind PgBouncer's %s mode",
  async (mode) => {
    const { bus, cache } = openWithBus(await behindPgBouncer(mode));
    await expect(bus.ready()).rejects.toThrow(/PgBouncer.*transaction mode/);
    cache.set('acme', 'k', 'v');
    expect(cache.get('acme', 'k')).toBeUndefined();
  },
);

test('a trigger removes entries when its transaction commits, and not otherwise', async () => {
  const pool = openPool();
  const listener = openWithBus(busesOf(pool));
  await listener.bus.ready();
  await pool.query(`
    CREATE TABLE users (tenant text, id int);
    CREATE FUNCTION forget_user() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
      PERFORM pg_notify('memshare', json_build_object('tenant', NEW.tenant, 'key', 'user:' || NEW.id)::text);
      RETURN NULL;
    END $$;
    CREATE TRIGGER forget AFTER INSERT ON users FOR EACH ROW EXECUTE FUNCTION forget_user()`);
  fill(listener, 'acme', ['user:1', 'user:2']);
  listener.cache.set('acme', 'list', 'old', { tags: ['é'] });

  await pool.query(`BEGIN; INSERT INTO users VALUES ('acme', 2); ROLLBACK`);
  await pool.query(`INSERT INTO users VALUES ('acme', NULL), ('acme', 1)`);
  await pool.query(`SELECT pg_notify('memshare', '{"tenant":"acme","tag":"é"}')`);
  await comesToHold(listener, 'acme', ['user:2']);
  expect(listener.errors).toMatchObject([{ code: 'ERR_MEMSHARE_BAD_MESSAGE' }]);
});

test('a part that is out of place is malformed, and one of a later version is a gap', async () => {
  const pool = openPool();
  const { b, channel } = await openPair(busesOf(pool));
  const notify = (part) => pool.query('SELECT pg_notify($1, $2)', [channel, JSON.stringify(part)]);
  fill(b, 'acme', ['k']);
  await notify({ part: 2, of: 2, v: 1, text: '{"all":true}' });
  await eventually(() => expect(b.errors).toMatchObject([{ code: 'ERR_MEMSHARE_BAD_MESSAGE' }]));
  await comesToHold(b, 'acme', ['k']);
  await notify({ part: 1, of: 2, v: 2 });
  await comesToHold(b, 'acme', []);
});

test('the name of a channel stays text', async () => {
  const channel = 'Mixed "Case"; SELECT 1 --';
  const { a, b } = await openPair(busesOf(openPool()), { channel });
  fill(b, 'acme', ['gone', 'kept']);
  a.cache.delete('acme', 'gone');
  await comesToHold(b, 'acme', ['kept']);
});

test.each(['cut', 'silence'])('after a %s, a cache misses, and then drops all', async (fault) => {
  const network = await startNetwork(postgres);
  const distant = busesOf(openPool({ port: network.port }));
  const { a, b } = await openPair(busesOf(openPool()), {}, distant);
  fill(a, 'acme', ['from b', 'kept']);
  fill(b, 'acme', ['from a', 'other']);
  network[fault]();
  a.cache.delete('acme', 'from a');
  b.cache.delete('acme', 'from b');
  await flushAndWait(a);
  expect(b.cache.has('acme', 'other')).toBe(false);

  network.mend();
  await comesToHold(b, 'acme', []);
  await comesToHold(a, 'acme', ['kept']);
  await b.bus.flush();
  expect([a.bus.stats().received, b.bus.stats().drops]).toEqual([1, 1]);
});

test('it keeps one connection, and closing the cache closes that and not the pool', async () => {
  const pool = openPool({ application_name: 'counted' });
  const query = `SELECT FROM pg_stat_activity WHERE application_name = 'counted'`;
  const comesTo = (count) =>
    eventually(async () => expect((await pool.query(query)).rowCount).toBe(count));
  const { bus, cache } = openWithBus(busesOf(pool));
  await bus.ready();
  await comesTo(2);
  cache.close();
  await comesTo(1);
});

test('ready rejects at once for a wrong password', async () => {
  const { bus } = openWithBus(busesOf(openPool({ password: 'wrong' })));
  await expect(bus.ready()).rejects.toMatchObject({ code: '28P01' });
});

test('an open bus keeps a process alive only until it has sent its removals', async () => {
  const { b, channel } = await openPair(busesOf(openPool()));
  fill(b, 'acme', ['gone', 'kept']);
  await runScript({ library: 'pg', config: postgres.config, channel, waits: true });
  await comesToHold(b, 'acme', ['kept']);
});
