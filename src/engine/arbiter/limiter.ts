/**
 * Holds a tenant under its `limit`. That cannot wait for a pass, so a limited tenant keeps an index
 * of its own hashes. As in CLOCK, a hand goes round that index, a stretch at a time, and lines up the
 * lowest ranks of each stretch. Writes then evict those one by one, so several share the cost of one scan.
 *
 * Unlike a random sample, the hand reaches every entry in its turn, so no cold one lingers by luck.
 */
import * as record from '../log/record.js';
import { type Address, NO_ADDRESS, offsetOf } from '../log/segment.js';
import type { TenantSettings } from '../../options/settings.js';
import type { Remover } from '../store/remover.js';
import type { Store } from '../store/store.js';
import { type HashIndex, POSITION_COUNT } from '../index/hash-index.js';
import type { Tenant } from '../tenants/tenant.js';
import type { Ranker } from './ranker.js';

const STRETCH_ENTRIES = 32;
/** One entry in this many is lined up. */
const ENTRIES_PER_VICTIM = 5;

interface Hand {
  /** A page of the tenant's own hashes, and a slot in it. */
  position: number;
  slot: number;
  /** The tenant's settings, and the tick, when the victims were ranked. */
  settings: TenantSettings;
  tick: number;
  /** The victims' hashes, the lowest rank last. */
  readonly victims: number[];
}

const hashes = new Int32Array(STRETCH_ENTRIES);
const entries = new Int32Array(STRETCH_ENTRIES);
const ranks = new Float64Array(STRETCH_ENTRIES);

export class Limiter {
  private readonly hands = new WeakMap<HashIndex, Hand>();

  constructor(
    private readonly store: Store,
    private readonly remover: Remover,
    private readonly ranker: Ranker,
  ) {}

  /** Evicts the tenant's own entries until `bytes` more would fit. Returns false if they never can. */
  makeRoom(tenant: Tenant, bytes: number): boolean {
    const mostBytes = tenant.settings.limitBytes - bytes;
    while (tenant.bytes > mostBytes) {
      if (tenant.entries === 0 || mostBytes < 0) return false;
      const hand = this.handOf(tenant);
      if (hand.victims.length > 0) this.evict(tenant, hand.victims.pop()!, hand.tick);
      else this.lineUp(tenant, hand);
    }
    return true;
  }

  private handOf({ ownHashes, settings }: Tenant): Hand {
    let hand = this.hands.get(ownHashes!);
    if (hand?.settings !== settings) {
      hand = { position: 0, slot: 0, settings, tick: 0, victims: [] };
      this.hands.set(ownHashes!, hand);
    }
    return hand;
  }

  /** Evicts a victim, unless it has been used since it was ranked. */
  private evict(tenant: Tenant, hash: number, rankedAtTick: number): void {
    const { store, remover } = this;
    const entry = store.oneWithHash(tenant, hash);
    if (entry === NO_ADDRESS || this.removeIfGarbage(tenant, entry)) return;
    if (record.lastAccessOf(store.log.viewOf(entry), offsetOf(entry)) > rankedAtTick) return;
    remover.remove(tenant, entry, hash, 'evicted');
  }

  /** Chooses victims from the next stretch. If the stretch holds garbage, it removes that instead. */
  private lineUp(tenant: Tenant, hand: Hand): void {
    const { store } = this;
    const count = this.nextStretch(tenant.ownHashes!, hand);
    // Each step has a loop of its own, so that the processor's cache misses overlap.
    for (let i = 0; i < count; i++) entries[i] = store.oneWithHash(tenant, hashes[i]);
    const entriesBefore = tenant.entries;
    for (let i = 0; i < count; i++) {
      // Keys with one hash all lead to the same entry, so a repeat may already have been removed.
      const isThere = tenant.entries === entriesBefore || entries.indexOf(entries[i]) === i;
      if (isThere) this.removeIfGarbage(tenant, entries[i]);
    }
    if (tenant.entries < entriesBefore) return;

    for (let i = 0; i < count; i++) ranks[i] = this.ranker.rankEntry(tenant, entries[i]);
    const wanted = Math.ceil(count / ENTRIES_PER_VICTIM);
    for (let chosen = 0; chosen < wanted; chosen++) {
      let lowest = chosen;
      for (let i = chosen + 1; i < count; i++) if (ranks[i] < ranks[lowest]) lowest = i;
      hand.victims.push(hashes[lowest]);
      hashes[lowest] = hashes[chosen];
      ranks[lowest] = ranks[chosen];
    }
    hand.victims.reverse();
    hand.tick = store.clock.tick;
  }

  /** Fills `hashes`, moves the hand past them, and returns how many there are. */
  private nextStretch(ownHashes: HashIndex, hand: Hand): number {
    const wanted = Math.min(STRETCH_ENTRIES, ownHashes.count);
    for (let count = 0; count < wanted;) {
      const page = ownHashes.pageAt(hand.position);
      for (; hand.slot < page.slotCount && count < wanted; hand.slot++) {
        hashes[count] = page.hashInSlot(hand.slot);
        if (hashes[count] !== 0) count++;
      }
      if (hand.slot < page.slotCount) break;
      hand.position = ownHashes.endOfPageAt(hand.position) % POSITION_COUNT;
      hand.slot = 0;
    }
    return wanted;
  }

  private removeIfGarbage(tenant: Tenant, entry: Address): boolean {
    if (!(this.store.flagsOf(entry) & record.PERISHABLE)) return false;
    return this.remover.removeIfGarbage(tenant, entry, this.store.clock.poll());
  }
}
