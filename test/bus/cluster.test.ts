import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { describe, expect, test } from 'vitest';
import { clusterBus } from '../../src/bus/index.js';
import { Memshare } from '../../src/index.js';
import { carriesRemovals } from './conformance.js';
import { newChannel, openWithBus } from './helpers.js';

describe('in one process', () => {
  carriesRemovals(() => clusterBus);

  test('caches serve at once, and have heard a removal by the end of its flush', async () => {
    const options = { channel: newChannel(), sets: true };
    const [a, b] = [openWithBus(clusterBus, options), openWithBus(clusterBus, options)];
    b.cache.set('acme', 'k', 'old');
    expect(b.cache.get('acme', 'k')).toBe('old');
    await b.bus.flush();
    a.cache.set('acme', 'k', 'new');
    await a.bus.flush();
    expect([a.cache.get('acme', 'k'), b.cache.get('acme', 'k')]).toEqual(['new', undefined]);
  });

  test('a bus serves one cache', () => {
    const { bus, cache } = openWithBus(clusterBus);
    const another = () => new Memshare({ capacity: '1MiB', bus });
    expect(another).toThrow(/a bus of its own/);
    expect(bus.stats().isInTouch).toBe(true);
    cache.close();
    expect(another).toThrow(/a bus of its own/);
  });
});

test.each([
  'a late primary, with no cache',
  "the app's own messages",
  'a worker that dies, and one that stops reading',
  'a primary that is busy',
  'a thread',
])('with real workers: %s', async (scenario) => {
  const app = fileURLToPath(new URL('cluster-app.mjs', import.meta.url));
  const run = promisify(execFile)(process.execPath, [app, scenario], { timeout: 100_000 });
  expect((await run).stderr).toBe('');
});
