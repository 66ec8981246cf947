/** Throwaway Sentinel, Postgres and PgBouncer servers on loopback, from Debian's packages. */
import { execFile, spawn } from 'node:child_process';
import { chownSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { freePort } from '../../../examples/redis-tier/redis-server.mjs';

export const HOST = '127.0.0.1';
const POSTGRES = '/usr/lib/postgresql';
/** Postgres and PgBouncer refuse to run as root. */
const USER = process.getuid() === 0 ? { uid: 65_534, gid: 65_534 } : undefined;

function newFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'memshare-bus-'));
  if (USER) chownSync(folder, USER.uid, USER.gid);
  return folder;
}

function writeIn(folder, name, lines) {
  const path = join(folder, name);
  writeFileSync(path, `${lines.join('\n')}\n`);
  if (USER) chownSync(path, USER.uid, USER.gid);
  return path;
}

/** Starts a program, and waits until it logs `readyText`. Returns a function that stops it. */
async function start(program, args, folder, readyText, signal = 'SIGKILL') {
  const child = spawn(program, args, { ...USER, cwd: folder, stdio: ['ignore', 'pipe', 'pipe'] });
  const kill = () => child.kill(signal);
  process.on('exit', kill);
  const ended = new Promise((resolve) => child.on('close', resolve));
  await new Promise((resolve, reject) => {
    let log = '';
    const read = (text) => (log += text).includes(readyText) && resolve();
    child.stdout.on('data', read);
    child.stderr.on('data', read);
    child.on('error', (cause) => reject(new Error(`${program} must be installed`, { cause })));
    child.on('exit', () => reject(new Error(`${program} did not start:\n${log}`)));
  });
  return async () => {
    process.off('exit', kill);
    kill();
    await ended;
    rmSync(folder, { recursive: true, force: true });
  };
}

/** One sentinel, which is its own quorum, for a master that it calls `main`. */
export async function startSentinel(master, password) {
  const [folder, port] = [newFolder(), await freePort()];
  const settings = writeIn(folder, 'sentinel.conf', [
    `bind ${HOST}`,
    `port ${port}`,
    `sentinel monitor main ${HOST} ${master.port} 1`,
    'sentinel down-after-milliseconds main 2000',
    'sentinel failover-timeout main 5000',
    ...(password ? [`sentinel auth-pass main ${password}`] : []),
  ]);
  return { port, stop: await start('redis-sentinel', [settings], folder, '+monitor') };
}

/** `config` is what a `pg.Pool` needs. The encoding is one that lacks most characters. */
export async function startPostgres() {
  const [folder, port] = [newFolder(), await freePort()];
  const bin = join(POSTGRES, String(Math.max(...readdirSync(POSTGRES).map(Number))), 'bin');
  const data = join(folder, 'data');
  const password = writeIn(folder, 'password', ['secret']);
  const login = ['-U', 'app', '-A', 'password', '--pwfile', password];
  const args = ['-D', data, '--no-sync', '--locale=C', '-E', 'LATIN1', ...login];
  await promisify(execFile)(join(bin, 'initdb'), args, { ...USER, cwd: folder });
  const settings = ['-D', data, '-h', HOST, '-p', `${port}`, '-k', folder, '-F'];
  const stop = await start(join(bin, 'postgres'), settings, folder, 'ready to accept', 'SIGQUIT');
  const config = { host: HOST, port, user: 'app', password: 'secret', database: 'postgres' };
  return { port, config, stop };
}

export async function startPgBouncer(postgres, mode) {
  const [folder, port] = [newFolder(), await freePort()];
  const settings = writeIn(folder, 'pgbouncer.ini', [
    '[databases]',
    `postgres = host=${HOST} port=${postgres.port} user=app password=secret`,
    '[pgbouncer]',
    `listen_addr = ${HOST}`,
    `listen_port = ${port}`,
    'unix_socket_dir =',
    'auth_type = any',
    `pool_mode = ${mode}`,
  ]);
  const stop = await start('/usr/sbin/pgbouncer', [settings], folder, 'process up');
  return { config: { ...postgres.config, port }, stop };
}
