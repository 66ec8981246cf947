/** What the tests on real servers share. */
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, onTestFinished } from 'vitest';
import { startProxy } from '../../adapters/redis/proxy.js';
import { eventually } from '../../bus/helpers.js';
import { HOST } from './daemons.js';

/** A way to a server that can be cut, and mended. */
export async function startNetwork(server) {
  const proxy = await startProxy(server);
  const deadEnd = createServer((socket) => socket.destroy());
  await once(deadEnd.listen(0, HOST), 'listening');
  onTestFinished(() => void deadEnd.close());
  return {
    port: Number(new URL(proxy.url).port),
    /** Leaves the open connections half-open: they send, and hear nothing. */
    silence: proxy.hold,
    cut() {
      proxy.pointAt(deadEnd.address());
      proxy.dropAll();
    },
    mend: (to = server) => proxy.pointAt(to),
  };
}

export const losesTouch = ({ bus }) => eventually(() => expect(bus.stats().isInTouch).toBe(false));

/** Waits until `maxLag` has surely passed since a flush. */
export async function flushAndWait({ bus }, maxLag = 1000) {
  await bus.flush();
  await new Promise((resolve) => setTimeout(resolve, maxLag + 5));
}

/** Runs script.mjs to its end, against the built package. */
export async function runScript(settings) {
  const script = fileURLToPath(new URL('script.mjs', import.meta.url));
  await promisify(execFile)(process.execPath, [script, JSON.stringify(settings)], {
    timeout: 60_000,
  });
}
