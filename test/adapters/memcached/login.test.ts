import { expect, test, vi } from 'vitest';
import { catchWarnings, listen, useFakeTime } from './serve.js';

const REFUSED = 'CLIENT_ERROR authentication failure\r\n';
const UNAUTHENTICATED = 'CLIENT_ERROR unauthenticated\r\n';
const login = (credentials: string) => `set auth 0 0 ${credentials.length}\r\n${credentials}\r\n`;
const byPassword = (user: string, password: string) => password === 'open sesame' && user;

/** All the replies to `text`, on a connection of its own. */
async function converse({ connect }: Awaited<ReturnType<typeof listen>>, text: string) {
  const client = await connect();
  client.send(`${text}quit\r\n`);
  return client.readToEnd();
}

test.each([
  ['synchronous', byPassword],
  ['async', async (user: string, password: string) => byPassword(user, password)],
])('a %s login chooses the tenant of the commands behind it', async (_, authenticate) => {
  const served = await listen({ authenticate });
  served.cache.set('ada', 'a', 'x');
  const asAda = await converse(served, `${login('ada open sesame')}get a auth\r\n`);
  const asBob = await converse(served, `${login('bob open sesame')}get a\r\nflush_all\r\n`);
  expect(asAda).toBe('STORED\r\nVALUE a 0 1\r\nx\r\nEND\r\n');
  expect(asBob).toBe('STORED\r\nEND\r\nOK\r\n');
  expect(served.cache.has('ada', 'a')).toBe(true);
});

test('nothing works before a login, or after a failed one', async () => {
  const served = await listen({ authenticate: byPassword });
  const commands = 'get a\r\nadd a 0 0 1\r\nx\r\nflush_all\r\nstats\r\nversion\r\n';
  const replies = await converse(served, commands + login('ada guess') + commands);
  expect(replies).toBe(UNAUTHENTICATED.repeat(5) + REFUSED + UNAUTHENTICATED.repeat(5));
  expect(served.cache.tenants()).toEqual([]);
});

test("a login's key, flags and exptime are ignored, and only a login's", async () => {
  const served = await listen({ authenticate: (user) => user });
  const set = `set ${'k'.repeat(300)} x - 3\r\na b\r\n`;
  expect(await converse(served, set + set)).toBe(
    'STORED\r\nCLIENT_ERROR bad command line format\r\n',
  );
});

test('a long retrieval before a login gets one error', async () => {
  const served = await listen({ authenticate: (user) => user });
  const replies = await converse(served, `get${' key'.repeat(200_000)}\r\n${login('a b')}`);
  expect(replies).toBe(`${UNAUTHENTICATED}STORED\r\n`);
});

test('a client may try again, and once in cannot change tenant', async () => {
  const served = await listen({ authenticate: byPassword });
  const attempts = ['ada guess', ' open sesame', 'bob open sesame'];
  expect(await converse(served, attempts.map(login).join(''))).toBe(
    `${REFUSED}STORED\r\nSTORED\r\n`,
  );
  expect(served.cache.tenants()).toEqual(['']);
});

test('credentials with no space, or too long, never reach authenticate', async () => {
  const authenticate = vi.fn(() => 'ada');
  const served = await listen({ authenticate });
  const replies = await converse(served, login('ada') + login(`ada ${'x'.repeat(16 * 1024)}`));
  expect(replies).toBe('CLIENT_ERROR bad authentication token format\r\n'.repeat(2));
  expect(authenticate).not.toHaveBeenCalled();
});

test.each([
  ['throws', () => JSON.parse('a secret')],
  ['rejects', () => Promise.reject(new Error('a secret'))],
  ['returns true', () => true as never],
])('an authenticate that %s refuses the login, and is reported once', async (_, authenticate) => {
  const warnings = catchWarnings();
  const replies = await converse(
    await listen({ authenticate }),
    `${login('a b').repeat(2)}get a\r\n`,
  );
  expect(replies).toBe(REFUSED + REFUSED + UNAUTHENTICATED);
  expect(warnings).toMatchObject([{ code: 'MEMSHARE_AUTHENTICATE_FAILED' }]);
});

test('a login has ten seconds, and a slow one holds up no other', async () => {
  useFakeTime();
  let answer: (tenant: string) => void;
  const { connect, cache } = await listen({
    authenticate: (user) => (user === 'slow' ? new Promise((resolve) => (answer = resolve)) : user),
  });
  const [silent, slow, quick] = [await connect(), await connect(), await connect()];
  slow.send(`${login('slow x')}set a 0 0 1\r\nx\r\n`);
  quick.send(login('quick x'));
  expect(await quick.read()).toBe('STORED\r\n');

  vi.advanceTimersByTime(10_000);
  answer!('slow');
  expect(await silent.readToEnd()).toBe('CLIENT_ERROR authentication timed out\r\n');
  expect(await slow.readToEnd()).toBe('CLIENT_ERROR authentication timed out\r\n');
  expect(await quick.ask('get a')).toEqual(['END']);
  expect(cache.has('slow', 'a')).toBe(false);
});
