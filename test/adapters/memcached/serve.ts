import { once } from 'node:events';
import type { AddressInfo, Socket } from 'node:net';
import type { MemshareOptions } from 'memshare';
import { createMemcachedServer, type MemcachedServerOptions } from 'memshare/memcached';
import { onTestFinished, vi } from 'vitest';
import { openCache } from '../../support/caches.js';
import { Client, LOOPBACK } from './client.js';

export const TENANT = 'acme';

export const newCache = (options: Partial<MemshareOptions> = {}) =>
  openCache({ capacity: '32MiB', cleaner: 'inline', ...options });

/** A server on a free port, which closes when the test ends. `sockets` are its ends of the connections. */
export async function listen(options: MemcachedServerOptions, cache = newCache()) {
  const server = createMemcachedServer(cache, options).listen(0, LOOPBACK);
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  const sockets: Socket[] = [];
  server.on('connection', (socket) => sockets.push(socket));
  const { port } = server.address() as AddressInfo;
  return { cache, server, port, sockets, connect: () => Client.connect(port) };
}

/** A server of one tenant, with a client connected, and the process's view of that tenant. */
export async function serve(options: MemcachedServerOptions = {}, cache = newCache()) {
  const served = await listen({ tenant: TENANT, ...options }, cache);
  return { ...served, client: await served.connect(), local: cache.tenant(TENANT) };
}

export function useFakeTime(): void {
  vi.useFakeTimers({ now: Date.UTC(2030, 0, 1), toFake: ['Date', 'setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
}

export function catchWarnings(): Error[] {
  const warnings: Error[] = [];
  const spy = vi.spyOn(process, 'emitWarning');
  spy.mockImplementation((warning) => void warnings.push(warning as Error));
  onTestFinished(() => spy.mockRestore());
  return warnings;
}

export async function uniqueOf(client: Client, key: string): Promise<string> {
  const [header] = await client.ask(`gets ${key}`);
  return header.split(' ')[4];
}
