/** What the docs say of clients in other languages. Each is skipped without Debian's php-memcached or python3-pymemcache. */
import { execFile, spawnSync } from 'node:child_process';
import { promisify } from 'node:util';
import { describe, expect, test } from 'vitest';
import { LOOPBACK } from '../adapters/memcached/client.js';
import { listen, serve } from '../adapters/memcached/serve.js';

/** The one for which Debian installs its packages. */
const PYTHON = '/usr/bin/python3';

const succeeds = (command, ...args) => spawnSync(command, args).status === 0;
const run = async (command, ...args) => (await promisify(execFile)(command, args)).stdout;

describe.runIf(succeeds('php', '--ri', 'memcached'))('PHP', () => {
  test('the Memcached class works, and cannot list keys', async () => {
    const { port } = await serve();
    const program = `
      $client = new Memcached();
      $client->addServer('${LOOPBACK}', ${port});
      $client->set('user', ['name' => 'Ada']);
      $keys = array_map(fn ($i) => str_pad($i, 100, 'k'), range(1, 10000));
      $settings = current($client->getStats('settings'));
      echo json_encode([$client->getMulti([...$keys, 'user']), $settings['maxconns'], $client->getAllKeys()]);`;
    expect(JSON.parse(await run('php', '-r', program))).toEqual([
      { user: { name: 'Ada' } },
      1024,
      false,
    ]);
  });

  test.each([
    ['Off', ['1', '2']],
    ['On', ['failed', 'failed']],
  ])('sessions, with the binary protocol %s, count %j', async (binary, expected) => {
    const { port } = await serve();
    const settings = [
      'session.save_handler=memcached',
      `session.save_path=${LOOPBACK}:${port}`,
      `memcached.sess_binary_protocol=${binary}`,
    ].flatMap((setting) => ['-d', setting]);
    const program = `
      session_id('visitor');
      echo @session_start() ? $_SESSION['visits'] = ($_SESSION['visits'] ?? 0) + 1 : 'failed';`;
    const visit = () => run('php', ...settings, '-r', program);
    expect([await visit(), await visit()]).toEqual(expected);
  });
});

test.runIf(succeeds(PYTHON, '-c', 'import pymemcache'))(
  'pymemcache works, after a login',
  async () => {
    const { port } = await listen({ authenticate: (user) => user });
    const program = [
      'from pymemcache.client.base import Client',
      `client = Client(('${LOOPBACK}', ${port}))`,
      "client.set('login', 'acme sesame', noreply=False)",
      "client.set('visits', '41')",
      "keys = [str(i).ljust(100, 'k') for i in range(10000)]",
      "print(client.incr('visits', 1), client.get_many(keys + ['visits']), client.stats('slabs')[b'active_slabs'])",
    ];
    expect(await run(PYTHON, '-c', program.join('\n'))).toBe("42 {'visits': b'42'} 1\n");
  },
);
