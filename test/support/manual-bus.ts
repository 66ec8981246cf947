import { JOIN } from '../../src/options/bus.js';
import { Contact } from '../../src/support/contact.js';

/** A bus with no transport. The test says what arrives, and when it is in touch. */
export function manualBus({ sets = false, maxLag = 1e9 } = {}) {
  const contact = new Contact(maxLag);
  const bus = {
    sent: [],
    hasLeft: false,
    hear: undefined,
    cutOff: () => contact.lose(),
    prove: (agoMs = 0) => contact.prove(performance.now() - agoMs),
    ready: async () => {},
    stats: () => ({ isInTouch: contact.mayServe }),
    [JOIN](member) {
      bus.hear = (removal) => member.apply(removal);
      const send = (removal) => void bus.sent.push(removal);
      return { contact, sendsSets: sets, send, leave: () => (bus.hasLeft = true) };
    },
  };
  bus.prove();
  return bus;
}
