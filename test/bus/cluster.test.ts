import { expect, test } from 'vitest';
import { clusterBus } from '../../src/bus/index.js';
import { join, key, newChannel } from './helpers.js';

test('caches in the primary hear each other by the time of flush, and are in touch at once', async () => {
  const channel = newChannel();
  const [a, b] = [join(clusterBus({ channel })), join(clusterBus({ channel }))];
  const elsewhere = join(clusterBus({ channel: newChannel() }));
  expect(a.contact.mayServe).toBe(true);
  a.send(key('acme', 'k'));
  await a.bus.flush();
  expect([a.heard, b.heard, elsewhere.heard]).toEqual([[], [key('acme', 'k')], []]);
});
