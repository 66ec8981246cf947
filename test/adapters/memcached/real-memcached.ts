/** Starts the memcached on the PATH, for the integration tests and the comparison. */
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client, LOOPBACK } from './client.js';

export interface ServerProcess {
  port: number;
  pid: number;
  stop(): Promise<void>;
}

/** Such as `'memcached 1.6.18'`, or `undefined` if it is not installed. */
export function memcachedVersion(): string | undefined {
  const { status, stdout } = spawnSync('memcached', ['-V'], { encoding: 'utf8' });
  return status === 0 ? stdout.trim() : undefined;
}

/** One worker thread, on a free port of loopback. */
export async function startMemcached(
  memoryMiB: number,
  extra: string[] = [],
): Promise<ServerProcess> {
  const port = await freePort();
  const user = process.getuid?.() === 0 ? ['-u', 'nobody'] : [];
  const options = ['-l', LOOPBACK, '-p', `${port}`, '-U', '0', '-t', '1', '-m', `${memoryMiB}`];
  const child = spawn('memcached', [...options, ...user, ...extra], {
    stdio: ['ignore', 'ignore', 'inherit'],
  });
  await once(child, 'spawn');
  const exited = once(child, 'exit');
  // It has nothing to save, and takes a second to heed a gentler signal.
  const kill = () => child.kill('SIGKILL');
  process.on('exit', kill);
  const stop = async () => {
    process.off('exit', kill);
    kill();
    await exited;
  };

  for (let attempt = 0; attempt < 500 && child.exitCode === null; attempt++) {
    const client = await Client.connect(port).catch(() => sleep(20));
    if (client === undefined) continue;
    client.socket.destroy();
    return { port, pid: child.pid!, stop };
  }
  await stop();
  throw new Error(`memcached did not start on port ${port}`);
}

async function freePort(): Promise<number> {
  const server = createServer().listen(0, LOOPBACK);
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}
