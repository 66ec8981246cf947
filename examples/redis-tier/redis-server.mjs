// A throwaway redis-server on loopback, which keeps nothing on disk.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const HOST = '127.0.0.1';

/** Starts a server, on a free port unless one is given. `settings` are more arguments for it. */
export async function startRedis({ port, settings = [] } = {}) {
  port ??= await freePort();
  const folder = mkdtempSync(join(tmpdir(), 'memshare-redis-'));
  const args = ['--bind', HOST, '--port', String(port), '--save', '', '--dir', folder];
  const server = spawn('redis-server', [...args, ...settings], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const kill = () => server.kill('SIGKILL');
  process.on('exit', kill);
  const ended = new Promise((resolve) => server.on('close', resolve)).then(() =>
    rmSync(folder, { recursive: true, force: true }),
  );
  await ready(server);
  const stop = () => {
    process.off('exit', kill);
    kill();
    return ended;
  };
  return { port, pid: server.pid, url: `redis://${HOST}:${port}`, stop };
}

function ready(server) {
  return new Promise((resolve, reject) => {
    let log = '';
    server.stdout.on('data', (text) => {
      if ((log += text).includes('Ready to accept connections')) resolve();
    });
    server.on('error', (cause) => reject(new Error('redis-server must be installed', { cause })));
    server.on('exit', () => reject(new Error(`redis-server did not start:\n${log}`)));
  });
}

export async function freePort() {
  const server = createServer().listen(0, HOST);
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}
