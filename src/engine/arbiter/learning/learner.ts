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
import { clamp, KiB } from '../../../support/numbers.js';
import { INDEX_CHARGE_BYTES, type Tenant } from '../../tenants/tenant.js';
import type { Learning } from '../eviction.js';
import { BAND_STARTS, bandOf, classOf, MAX_AGE } from './bands.js';
import { type Evidence, Profile } from './profile.js';
import { ITEM_BYTES, NO_WAIT, ReuseSample } from './reuse-sample.js';

/** The sample stands for this many times the entries that the cache holds. */
const REACH = 3;
/** A turnover is as many writes as the cache holds entries. */
const CENSUSES_PER_TURNOVER = 8;
/** A young cache also takes one each time its traffic has grown by this part, or at first by these ticks. */
const GROWTH_PER_CENSUS = 1 / 4;
const FIRST_CENSUS_TICKS = 1000;
const HALF_LIFE_TURNOVERS = 4;
/** Hits evict nothing, so they bring on a census more slowly than writes do. */
const HITS_PER_WRITE = 8;
const MIN_ITEMS_FOR_PROFILE = 8;
/** How far a new profile trusts the evidence of the shared one. */
const INHERITED = 0.25;
const HASH_RANGE = 2 ** 30;
const SHARED = 0;

const SAMPLE_SHARE = 0.005;
const PROFILES_SHARE = 0.005;
/** A small cache spends more than those shares to reach these, but has at most one item for each KiB. */
const USUAL_MIN_ITEMS = 256;
const USUAL_MIN_PROFILES = 3;
/** A census of this many takes well under a millisecond. */
const MAX_ITEMS = 16_384;
const MAX_PROFILES = 64;
/** The bands reach this many ticks for each byte of capacity: over a hundred for each entry. */
const AGE_PER_BYTE = 4;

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
  private startTicks = 0;

  constructor(
    private readonly store: Store,
    private readonly lender: { lend(bytes: number): number },
    private readonly onCensus: () => void,
  ) {
    this.size = sizeFor(store.log.budget.capacityBytes);
    this.profiles = [this.newProfile()];
    this.claim(1);
  }

  get allocatedBytes(): number {
    return this.sample === undefined ? 0 : this.bytesWith(this.profiles.length);
  }

  /** Call when the capacity has changed. The profiles that still fit keep what they know. */
  resize(): void {
    const size = sizeFor(this.store.log.budget.capacityBytes);
    for (const owner of this.owners.splice(size.profiles)) owner.profile = SHARED;
    if (size.items !== this.size.items) this.freeSample();
    this.size = size;
    const old = this.profiles;
    this.profiles = old
      .slice(0, size.profiles)
      .map((source) => this.newProfile().inherit(source, 1));
    for (const profile of old) profile.free();
    this.claim(this.profiles.length);
  }

  close(): void {
    for (const owner of this.owners.splice(1)) owner.profile = SHARED;
    for (const profile of this.profiles) profile.free();
    this.freeSample();
    this.store.log.budget.learnerBytes = this.lender.lend(0);
  }

  evidenceOf(tenant: Tenant | undefined): Evidence[] {
    return tenant?.profile === SHARED ? [] : this.profiles[tenant?.profile ?? SHARED].evidence();
  }

  resume(tenant: Tenant | undefined, evidence: readonly Evidence[]): void {
    const { profiles, size } = this;
    const place = profiles.length;
    if (tenant?.profile === SHARED && place < size.profiles && this.claim(place + 1)) {
      profiles[place] = this.newProfile();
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

  /** Starts a new wait. If the key was already waiting, that wait ends with no read. */
  wrote(tenant: Tenant, hash: number, entry: Address): void {
    if (hash >>> 2 >= this.hashLimit) return;
    this.writes++;
    this.beginWait(tenant, hash, entry);
  }

  /** Stops following an entry that was deleted or expired, and counts no read for it. */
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
    if (this.isCensusDue) this.takeCensus(this.sample, tenant);
  }

  /**
   * Turnovers are reckoned from the sampling rate, and only a census corrects that. So censuses also come
   * with the cache's age, lest a rate that was fitted to the first few entries stay for long.
   */
  private get isCensusDue(): boolean {
    const turnovers = this.turnoversIn(this.writes + this.hits / HITS_PER_WRITE);
    if (turnovers * CENSUSES_PER_TURNOVER >= 1) return true;
    const periodTicks = GROWTH_PER_CENSUS * (this.censusTicks - this.startTicks);
    return this.trafficTicks - this.censusTicks > Math.max(FIRST_CENSUS_TICKS, periodTicks);
  }

  /** An entry is old once there have been as many accesses as the cache holds entries. */
  private newProfile(): Profile {
    return new Profile(this.size.bands, () => this.store.tenants.entries);
  }

  private freeSample(): void {
    this.sample?.free();
    this.sample = undefined;
  }

  private start(): void {
    if (!this.claim(this.profiles.length)) return;
    this.sample = new ReuseSample(this.size.items);
    this.startTicks = this.trafficTicks;
    this.beginPeriod(this.sample);
  }

  /** Counts the waiting. `candidate`, whose access is under way, may get a profile, so busy tenants soon do. */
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

  /** If no profile is free, the tenant takes that of another which has under half as many sampled keys. */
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
    (profiles[place] ??= this.newProfile()).inherit(profiles[SHARED], INHERITED);
    owners[place] = tenant;
    tenant.profile = place;
  }

  /** Starts the time until the next census, and fits the sampling rate to the size of the entries. */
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

  /** A clock that counts only users' hits and writes, so that a restore adds no waiting. */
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

  /** Claims memory for the sample and this many profiles. Returns whether the cleaner has freed it yet. */
  private claim(profileCount: number): boolean {
    const { budget, pool } = this.store.log;
    const borrowedBytes = this.lender.lend(this.bytesWith(this.size.profiles));
    budget.learnerBytes = Math.max(0, this.bytesWith(profileCount) - borrowedBytes);
    pool.trim();
    return budget.roomBytes >= 0;
  }
}

/** How much the learner may keep. */
interface LearnerSize {
  readonly items: number;
  readonly bands: number;
  readonly profiles: number;
}

function sizeFor(capacityBytes: number): LearnerSize {
  const leastItems = Math.min(USUAL_MIN_ITEMS, capacityBytes / KiB);
  const leastProfiles = leastItems < USUAL_MIN_ITEMS ? 1 : USUAL_MIN_PROFILES;
  const bands = bandOf(Math.min(AGE_PER_BYTE * capacityBytes, MAX_AGE));
  const items = (capacityBytes * SAMPLE_SHARE) / ITEM_BYTES;
  const profiles = (capacityBytes * PROFILES_SHARE) / Profile.bytesFor(bands);
  return {
    items: Math.floor(clamp(items, leastItems, MAX_ITEMS)),
    bands,
    profiles: Math.floor(clamp(profiles, leastProfiles, MAX_PROFILES)),
  };
}
