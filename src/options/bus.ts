/** What a cache and its bus know of each other. Only `Bus` and `BusStats` are public. */
import type { Contact } from '../support/contact.js';

/** Carries removals between the caches of several processes. `memshare/bus` makes them. */
export interface Bus {
  /** Resolves once the bus is first in touch with its server. */
  ready(): Promise<void>;
  /** Resolves once the server has accepted every removal so far. */
  flush(): Promise<void>;
  /** Its figures, which `cache.stats().bus` also gives. */
  stats(): BusStats;
  /** @internal */
  [JOIN](member: Member): Membership;
}

/** The result of `bus.stats()`. */
export interface BusStats {
  /** Whether it has heard all that was sent up to `maxLag` ago. */
  isInTouch: boolean;
  /** Whether reads are answered: while it is in touch, or always with a `maxLag` of `Infinity`. */
  isServing: boolean;
  /** Removals that the server has accepted from this cache. */
  sent: number;
  /** Removals heard from others. */
  received: number;
  /** Removals that the server has yet to accept. */
  waiting: number;
  /** How often all entries were dropped, because messages may have been missed. */
  drops: number;
}

/** The symbol is a registered one because each entry point is built separately. */
export const JOIN = Symbol.for('memshare.bus.join');

/** What a call removes. `'tenant'` is `removeTenant`, and `'all'` a `clear` of every tenant. */
export type Removal =
  | { readonly kind: 'key'; readonly tenant: string; readonly key: string }
  | { readonly kind: 'tag'; readonly tenant: string; readonly tag: string }
  | { readonly kind: 'clear' | 'tenant'; readonly tenant: string }
  /** At its first contact a bus drops what was stored before. No `onInvalidate` listener is told of that. */
  | { readonly kind: 'all'; readonly isFirstContact?: true };

/** A cache, as its bus sees it. */
export interface Member {
  /** Carries out a removal, and overtakes the loads that it concerns. It does not travel again. */
  apply(removal: Removal): void;
}

/** A bus, as its cache sees it. */
export interface Membership {
  /** The cache serves only while this allows it. */
  readonly contact: Contact;
  /** Whether a `set` also removes its key elsewhere. */
  readonly sendsSets: boolean;
  /** Never throws, blocks or calls the cache. */
  send(removal: Removal): void;
  /** The cache has closed. */
  leave(): void;
}
