import type { TenantSettings } from '../../options/settings.js';
import type { TenantState } from '../../policies/sharing/sharing-policy.js';
import type { HashIndex } from '../index/hash-index.js';

/** What a record is charged for its slot in an index, which is 8 bytes and part of an empty one. */
export const INDEX_CHARGE_BYTES = 12;
/** What an entry is charged for its slot in `ownHashes`, which may be a single page and so emptier. */
const OWN_HASH_CHARGE_BYTES = 20;

export const NO_GROUP = -1;

/** What is counted for the cache and for each tenant. `Usage` says what each means. */
export class Counters {
  hits = 0;
  misses = 0;
  sets = 0;
  rejections = 0;
  deletes = 0;
  invalidations = 0;
  evictions = 0;
  expirations = 0;
  staleHits = 0;
  loads = 0;
  loadFailures = 0;
  loadMs = 0;

  countLoad(elapsedMs: number, hasFailed: boolean): void {
    this.loads++;
    this.loadMs += elapsedMs;
    if (hasFailed) this.loadFailures++;
  }
}

export type CounterName = Exclude<keyof Counters, 'countLoad'>;
export const COUNTER_NAMES = Object.keys(new Counters()) as CounterName[];

export class Tenant extends Counters {
  /** The number by which records name their owner. Clearing the tenant gives it a new one. */
  slot: number;
  settings: TenantSettings;
  /** Its place in the order of admissions, which tells it from an earlier tenant with the same id. */
  generation: number | undefined = undefined;
  /** The user has given it settings, so it keeps its place even when empty. */
  configured = false;
  /** The sharing policy knows of it. */
  joined = false;
  /** All its records are garbage: it has been cleared and not yet renewed, or stands in for a tenant that has. */
  retired = false;

  /** The footprints of its entries and tags. */
  logBytes = 0;
  entries = 0;
  tags = 0;
  /** The part of `logBytes` that is tags. */
  tagBytes = 0;
  /** An upper bound on the part of `bytes` that is entries with an invalidated tag. */
  invalidBytes = 0;
  /** Compression's own state, from its first value to compress until it is cleared. */
  compression: { readonly savedBytes: number } | undefined = undefined;
  /** What it is charged for its dictionaries. */
  dictionaryBytes = 0;
  /** The hashes of its entries, if it has a limit: a write must find one to evict at once. */
  ownHashes: HashIndex | undefined = undefined;

  /** What the sharing policy sees of it, from when it first joins. */
  view: TenantState | undefined = undefined;
  /** The sum of its target over ticks, since the policy was adopted. */
  targetTicks = 0;
  /** The tick up to which `targetTicks` is summed. */
  targetAtTick = 0;
  shadowHits = 0;
  /** How far its shadow queue has moved. */
  shadowPosition = 0;
  /** Its place among the tenants of the pass being ranked, if it has one. */
  group = NO_GROUP;
  /** Which of the learner's profiles describes it. The first is shared. */
  profile = 0;

  constructor(
    readonly id: string,
    slot: number,
    settings: TenantSettings,
  ) {
    super();
    this.slot = slot;
    this.settings = settings;
  }

  /** What each entry is charged beyond its footprint. */
  get entryChargeBytes(): number {
    return INDEX_CHARGE_BYTES + (this.ownHashes === undefined ? 0 : OWN_HASH_CHARGE_BYTES);
  }

  /** How much larger `bytes` would be with no compression. */
  get savedBytes(): number {
    return (this.compression?.savedBytes ?? 0) - this.dictionaryBytes;
  }

  /** The paper's actualMem. */
  get bytes(): number {
    const indexBytes = this.entries * this.entryChargeBytes + this.tags * INDEX_CHARGE_BYTES;
    return this.logBytes + indexBytes + this.dictionaryBytes;
  }
}
