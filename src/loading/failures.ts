import * as record from '../engine/log/record.js';
import { type Address, NO_ADDRESS, offsetOf } from '../engine/log/segment.js';
import type { Store } from '../engine/store/store.js';

/** How many failures are remembered at least. At most twice as many are. */
const GENERATION_SIZE = 16_384;

interface Failure {
  readonly at: number;
  /** The expiry of the entry that the load would have replaced. It tells that entry from one that was set later. */
  readonly expiresAt: number;
}

/**
 * When loads last failed, for `retryAfter`. Only a key with a value to fall back on is worth
 * remembering, and it is known by its hash, so that a long key costs no more than a short one.
 */
export class Failures {
  private recent = new Map<number, Failure>();
  private earlier = new Map<number, Failure>();

  constructor(private readonly store: Store) {}

  note(id: string, key: string): void {
    const entry = this.entryOf(id, key);
    if (entry === NO_ADDRESS) return;
    if (this.recent.size === GENERATION_SIZE) {
      this.earlier = this.recent;
      this.recent = new Map();
    }
    const failure = { at: this.store.clock.poll(), expiresAt: this.expiryOf(entry) };
    this.recent.set(this.store.hashOf(entry), failure);
  }

  /** Whether a load failed to replace the key's present value within the last `withinMs`. */
  isRecent(id: string, key: string, withinMs: number): boolean {
    const entry = this.recent.size === 0 ? NO_ADDRESS : this.entryOf(id, key);
    if (entry === NO_ADDRESS) return false;
    const hash = this.store.hashOf(entry);
    const failure = this.recent.get(hash) ?? this.earlier.get(hash);
    if (failure === undefined || failure.expiresAt !== this.expiryOf(entry)) return false;
    return this.store.clock.now() < failure.at + withinMs;
  }

  private entryOf(id: string, key: string): Address {
    const tenant = this.store.tenants.find(id);
    return tenant === undefined ? NO_ADDRESS : this.store.find(tenant, key);
  }

  private expiryOf(entry: Address): number {
    return record.expiresAtOf(this.store.log.viewOf(entry), offsetOf(entry));
  }
}
