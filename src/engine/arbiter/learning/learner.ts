/**
 * Learns what entries are worth, for `adaptive()`: the hits that each promises for a byte and a tick.
 *
 * It follows a sample of the keys. A read of one counts at once. The time that they all spend waiting
 * is counted by a census, a few times in each turnover of the cache. The tenants that fill most of the
 * sample have a profile each, and the rest share one, so memory and time are bounded however many
 * tenants there are.
 *
 * It borrows what memory it can from the shadow queues, so that entries have as much as under any
 * policy. Otherwise a loop that just fits under the default would not fit under `adaptive()`. The rest
 * it claims from the budget, and takes only once the cleaner has made the room. So a full cache can
 * change to `adaptive()` without losing an entry or passing its capacity.
 */
import * as record from '../../log/record.js';
import { type Address, offsetOf } from '../../log/segment.js';
import type { RemoveReason } from '../../../options/types.js';
import type { Store } from '../../store/store.js';
import { INDEX_CHARGE_BYTES, type Tenant } from '../../tenants/tenant.js';
import type { Learning } from '../eviction.js';
import { BAND_STARTS, classOf } from './bands.js';
import { type Evidence, Profile } from './profile.js';
import { ITEM_BYTES, NO_WAIT, ReuseSample } from './reuse-sample.js';
import { type LearnerSize, sizeFor } from './size.js';

/** The sample stands for this many times the entries that the cache holds. */
const REACH = 3;
/** A turnover is as many writes as the cache holds entries. */
const CENSUSES_PER_TURNOVER = 8;
const HALF_LIFE_TURNOVERS = 4;
/** Hits evict nothing, so they bring on a census more slowly than writes do. */
const HITS_PER_WRITE = 8;
const MIN_ITEMS_FOR_PROFILE = 8;
/** How far a new profile trusts the evidence of the shared one. */
const INHERITED = 0.25;
const HASH_RANGE = 2 ** 30;
const SHARED = 0;

export class Learner implements Learning {
  private size: LearnerSize;
  private sample: ReuseSample | undefined = undefined;
  /** Keys whose hash is below this are in the sample. */
  private hashLimit = HASH_RANGE;
  private profiles: Profile[];
  private readonly owners: Tenant[] = [];
  /** Of sampled keys, since the last census. */
  private hits = 0;
  private writes = 0;
  private censusTicks = 0;

  constructor(
    private readonly store: Store,
    private readonly lender: { lend(bytes: number): number },
    private readonly onCensus: () => void,
  ) {
    this.size = sizeFor(store.log.budget.capacityBytes);
    this.profiles = [new Profile(this.size.bands)];
    this.claim(1);
  }

  get allocatedBytes(): number {
    return this.sample === undefined ? 0 : this.bytesWith(this.profiles.length);
  }

  /** Call when the capacity has changed. The profiles that still fit keep what they know. */
  resize(): void {
    const size = sizeFor(this.store.log.budget.capacityBytes);
    for (const owner of this.owners.splice(size.profiles)) owner.profile = SHARED;
    this.profiles = this.profiles.slice(0, size.profiles).map((old) => old.copy(size.bands, 1));
    if (size.items !== this.size.items) this.sample = undefined;
    this.size = size;
    this.claim(this.profiles.length);
  }

  close(): void {
    for (const owner of this.owners.splice(1)) owner.profile = SHARED;
    this.store.log.budget.learnerBytes = this.lender.lend(0);
  }

  evidenceOf(tenant: Tenant | undefined): Evidence[] {
    return tenant?.profile === SHARED ? [] : this.profiles[tenant?.profile ?? SHARED].evidence();
  }

  resume(tenant: Tenant | undefined, evidence: readonly Evidence[]): void {
    const { profiles, size } = this;
    const place = profiles.length;
    if (tenant?.profile === SHARED && place < size.profiles && this.claim(place + 1)) {
      profiles[place] = new Profile(size.bands);
      this.owners[place] = tenant;
      tenant.profile = place;
    }
    profiles[tenant?.profile ?? SHARED].add(evidence);
  }

  worthOf(tenant: Tenant, lastAccess: number, accesses: number, sizeBytes: number): number {
    const age = this.store.clock.tick - lastAccess;
    const hitsPerTick = this.profiles[tenant.profile].yieldOf(classOf(accesses), age);
    return hitsPerTick / (sizeBytes + INDEX_CHARGE_BYTES);
  }

  hit(tenant: Tenant, hash: number, entry: Address): void {
    if (hash >>> 2 >= this.hashLimit) return;
    this.hits++;
    this.endWait(tenant, hash);
    this.beginWait(tenant, hash, entry);
  }

  missed(tenant: Tenant, hash: number): void {
    if (hash >>> 2 < this.hashLimit) this.endWait(tenant, hash);
  }

  /** A wait that a write ends earned nothing. */
  wrote(tenant: Tenant, hash: number, entry: Address): void {
    if (hash >>> 2 >= this.hashLimit) return;
    this.writes++;
    this.beginWait(tenant, hash, entry);
  }

  /** Nor did one that ends with the entry's life. */
  removed(tenant: Tenant, hash: number, reason: RemoveReason): void {
    if (hash >>> 2 >= this.hashLimit || reason === 'evicted') return;
    const item = this.sample?.find(hash, tenant.slot) ?? NO_WAIT;
    if (item !== NO_WAIT) this.sample!.end(item);
  }

  private endWait(tenant: Tenant, hash: number): void {
    const { sample } = this;
    const item = sample?.find(hash, tenant.slot) ?? NO_WAIT;
    if (sample === undefined || item === NO_WAIT) return;
    const age = sample.ageOf(item, this.store.clock.tick);
    if (this.isInBands(age)) this.profiles[tenant.profile].noteRead(sample.classOf(item), age);
    sample.end(item);
  }

  private beginWait(tenant: Tenant, hash: number, entry: Address): void {
    if (this.sample === undefined) return this.start();
    const view = this.store.log.viewOf(entry);
    const entryClass = classOf(record.accessesOf(view, offsetOf(entry)));
    this.sample.begin(hash, tenant.slot, entryClass, record.lastAccessOf(view, offsetOf(entry)));
    const turnovers = this.turnoversIn(this.writes + this.hits / HITS_PER_WRITE);
    if (turnovers * CENSUSES_PER_TURNOVER >= 1) this.takeCensus(this.sample, tenant);
  }

  private start(): void {
    if (!this.claim(this.profiles.length)) return;
    this.sample = new ReuseSample(this.size.items);
    this.beginPeriod(this.sample);
  }

  /** The tenant whose access brought it on is considered for a profile, so busy ones soon are. */
  private takeCensus(sample: ReuseSample, candidate: Tenant): void {
    const { profiles } = this;
    const { clock, tenants } = this.store;
    const ticks = this.trafficTicks - this.censusTicks;
    const itemsByProfile = profiles.map(() => 0);
    let candidateItems = 0;
    for (let item = 0; item < sample.size; item++) {
      if (!sample.isWaiting(item)) continue;
      const tenant = tenants.bySlot[sample.slotOf(item)];
      const age = sample.ageOf(item, clock.tick);
      if (tenant === undefined || tenant.retired || !this.isInBands(age)) {
        sample.end(item);
        continue;
      }
      profiles[tenant.profile].noteWait(sample.classOf(item), age, ticks);
      itemsByProfile[tenant.profile]++;
      if (tenant === candidate) candidateItems++;
    }
    const kept = 0.5 ** (this.turnoversIn(this.writes) / HALF_LIFE_TURNOVERS);
    for (const profile of profiles) profile.fade(kept);
    if (candidate.profile === SHARED && tenants.joined.size > 1)
      this.offerProfile(candidate, candidateItems, itemsByProfile);
    this.beginPeriod(sample);
    this.onCensus();
  }

  /** When all are taken, it takes one from a tenant with less than half its part of the sample. */
  private offerProfile(tenant: Tenant, items: number, itemsByProfile: number[]): void {
    const { profiles, owners } = this;
    if (items < MIN_ITEMS_FOR_PROFILE) return;
    let place = profiles.length;
    if (place < this.size.profiles) {
      if (!this.claim(place + 1)) return;
    } else {
      const fewest = Math.min(...itemsByProfile.slice(1));
      if (items <= 2 * fewest) return;
      place = itemsByProfile.indexOf(fewest, 1);
      owners[place].profile = SHARED;
    }
    profiles[place] = profiles[SHARED].copy(this.size.bands, INHERITED);
    owners[place] = tenant;
    tenant.profile = place;
  }

  /** Also fits the share of keys that are sampled to the size of the entries. */
  private beginPeriod(sample: ReuseSample): void {
    const { tenants, log } = this.store;
    this.hits = this.writes = 0;
    this.censusTicks = this.trafficTicks;
    const entriesWhenFull = (log.budget.capacityBytes * tenants.entries) / tenants.bytes;
    const wanted = Math.ceil(HASH_RANGE * Math.min(1, sample.size / (REACH * entriesWhenFull)));
    // Keys that drop out of the sample would seem never to be read again.
    const isTooMany = wanted < this.hashLimit / 1.5;
    if (isTooMany) sample.clear();
    if (isTooMany || wanted > this.hashLimit * 1.25) this.hashLimit = wanted;
  }

  /** The ticks of hits and writes. Those of a restore are no time in which a read could have come. */
  private get trafficTicks(): number {
    const { hits, sets } = this.store.tenants.totals;
    return hits + sets;
  }

  private turnoversIn(sampledWrites: number): number {
    return (sampledWrites * REACH) / this.size.items;
  }

  private isInBands(age: number): boolean {
    return age >= 0 && age < BAND_STARTS[this.size.bands];
  }

  private bytesWith(profileCount: number): number {
    return this.size.items * ITEM_BYTES + profileCount * Profile.bytesFor(this.size.bands);
  }

  /** Returns whether the memory is free yet. */
  private claim(profileCount: number): boolean {
    const { budget, pool } = this.store.log;
    const borrowedBytes = this.lender.lend(this.bytesWith(this.size.profiles));
    budget.learnerBytes = Math.max(0, this.bytesWith(profileCount) - borrowedBytes);
    pool.trim();
    return budget.roomBytes >= 0;
  }
}
