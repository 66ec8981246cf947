import { randomUUID } from 'node:crypto';
import { clusterBus } from 'memshare/bus';
import { JOIN } from '../../src/options/bus.js';
import { openCache } from '../support/caches.js';

/** Two caches that stand for two processes. Each has `cutOff`, which returns the way to end the cut. */
export async function openTwoOnBus(busOptions = {}) {
  const channel = randomUUID();
  const open = async () => {
    const bus = clusterBus({ channel, ...busOptions });
    let contact;
    const join = bus[JOIN].bind(bus);
    bus[JOIN] = (member) => {
      const membership = join(member);
      contact = membership.contact;
      return membership;
    };
    const cache = openCache({ capacity: '4MiB', cleaner: 'inline', bus });
    await bus.ready();
    const cutOff = () => {
      const { servesUntilMs } = contact;
      contact.lose();
      return () => contact.prove(servesUntilMs);
    };
    /** How many removals this cache has sent, once they have all arrived. */
    const sent = async () => (await bus.flush(), bus.stats().sent);
    return { cache, cutOff, sent };
  };
  return [await open(), await open()];
}
