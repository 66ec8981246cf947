/**
 * Compresses each value that a tenant stores, and decides what its dictionary is.
 *
 * One value is too small to compress well, but a tenant's values repeat each other. There is no training:
 * a dictionary is the tenant's first values, as they came. It starts small, and grows only as fast as it
 * pays, so a tenant with few entries has none. It is replaced when values stop being found in it, and
 * now and then anyway, since they can also change in ways that this does not show.
 *
 * Each step is part of one write, and at most indexes one dictionary.
 */
import { KiB, MiB } from '../../support/numbers.js';
import { Scratch } from '../../support/scratch.js';
import { Encoded } from '../../values/codec/encoded.js';
import type { Budget } from '../log/budget.js';
import { COMPRESSED } from '../log/record.js';
import type { CompressedWrite, Room } from '../store/compression.js';
import type { Tenant } from '../tenants/tenant.js';
import { plainScratch } from './decoder.js';
import {
  compressionOf,
  type Dictionaries,
  dictionaryBytesFor,
  MAX_UNPAID_SHARE,
  type TenantDictionary,
} from './dictionaries.js';
import { EMPTY_DICTIONARY } from './dictionary.js';
import { Encoder, looksRandom, NOT_COMPRESSED, OUTPUT_SLACK_BYTES } from './encoder.js';
import { groupOf, isWorthTrying, ROUND_VALUES } from './failures.js';
import { MAX_DICTIONARY_BYTES, NO_DICTIONARY, SLACK_BYTES } from './format.js';

const MIN_VALUE_BYTES = 24;
/** After a large value has failed, a piece of this size is tried first, so that an image is not even copied. */
const TRIAL_BYTES = 16 * KiB;
const MIN_PIECES_FOR_TRIAL = 4;
/** A value that did not shrink is still no failure, if this share of it was found in the dictionary. */
const PROMISING_SHARE = 1 / 4;

const MIN_DICTIONARY_BYTES = KiB;
const MAX_FIRST_DICTIONARY_BYTES = 4 * KiB;
/** A dictionary grows to this size before it must show that it is of use. */
const TRIAL_DICTIONARY_BYTES = 8 * KiB;
const MIN_GROWTH = 1.25;
/** A dictionary may cost this share of what its tenant saves, or else this share of what it holds. */
const SHARE_OF_SAVINGS = 3 / 4;
const SHARE_OF_ENTRIES = MAX_UNPAID_SHARE / 2;
const FIRST_SHARE_OF_ENTRIES = SHARE_OF_ENTRIES / 2;
const MAX_SHARE_OF_CAPACITY = 1 / 16;
/** A dictionary in which less than this share of the values is found is of no use. */
const MIN_FOUND_SHARE = 1 / 16;
/** A value that shrinks to this share is not worth adding to the dictionary. */
const KNOWN_SHARE = 1 / 32;
/** `recentShare` follows about this many bytes, and at least this many values. */
const RECENT_BYTES = 32 * KiB;
const RECENT_VALUES = 8;
/** A dictionary is tried on at least this many times its size, so that replacing it costs little. */
const MIN_LIFE = 4;
/** A dictionary is replaced once it has been tried on this many bytes, or on as many as its tenant holds, if more. */
const USUAL_LIFE_BYTES = 2 * MiB;
const WAIT_BYTES = 256 * KiB;

const NO_VALUE = new Encoded(0, 0, '');
let sharedEncoder: Encoder | undefined;
/** Holds a compressed value on its way to the log. Making room for it may decompress others. */
const outputScratch = new Scratch();

/** A cache makes one write at a time, so its compressor also stands for the write under way. */
export class Compressor implements CompressedWrite {
  value = NO_VALUE;

  private readonly encoder = (sharedEncoder ??= new Encoder());
  private tenant!: Tenant;
  /** The capacity that the tenant could use for its dictionary, or 0 if it has enough. */
  private wantedBytes = 0;
  /** The value is counted as an entry of its dictionary from the start, so that making room cannot free that. */
  private pinned: TenantDictionary | undefined = undefined;
  private pinnedSavedBytes = 0;

  constructor(
    private readonly budget: Budget,
    private readonly dictionaries: Dictionaries,
    private readonly room: Room,
  ) {}

  get leastChargeBytes(): number {
    return Math.min(this.pinned?.sizeBytes ?? 0, this.pinnedSavedBytes);
  }

  get wantsGrowth(): boolean {
    return this.wantedBytes > 0;
  }

  compress(tenant: Tenant, value: Encoded): CompressedWrite {
    const compression = compressionOf(tenant);
    const { kind, lengthBytes: plainBytes } = value;
    this.tenant = tenant;
    this.value = value;
    if (plainBytes < MIN_VALUE_BYTES) return this;
    const group = groupOf(kind, plainBytes);
    const failures = compression.failures.of(group);
    if (failures > 0 && !(isWorthTrying(failures) && this.passesTrial(value))) {
      compression.failures.add(group);
      return this;
    }

    const storedBytes = this.compressAndLearn(tenant, stage(value), group);
    if (storedBytes === NOT_COMPRESSED) return this;
    this.pinned = compression.current;
    this.pinnedSavedBytes = plainBytes - storedBytes;
    this.countPinned(1);
    const stored = new Uint8Array(outputScratch.memory, 0, storedBytes);
    this.value = new Encoded(kind | COMPRESSED, storedBytes, stored, outputScratch);
    return this;
  }

  growDictionary(): void {
    const { tenant, room, dictionaries, wantedBytes } = this;
    const { current } = compressionOf(tenant);
    const extraBytes = dictionaryBytesFor(wantedBytes) - (current?.sizeBytes ?? 0);
    const hasRoom =
      room.underLimit(tenant, extraBytes) && room.inBudget(dictionaries.growthBytes(wantedBytes));
    const isStillWanted =
      compressionOf(tenant).current === current &&
      dictionaryBytesFor(wantedBytes) <= this.allowanceBytes(tenant) + extraBytes / 2;
    if (hasRoom && isStillWanted) dictionaries.grow(tenant, wantedBytes);
  }

  finish(): void {
    this.countPinned(-1);
    this.pinned = undefined;
    this.wantedBytes = 0;
    this.value = NO_VALUE;
  }

  private countPinned(count: number): void {
    const { tenant, pinned, pinnedSavedBytes } = this;
    if (pinned) this.dictionaries.count(tenant, pinned.number, pinnedSavedBytes, count);
  }

  private passesTrial(value: Encoded): boolean {
    if (value.lengthBytes < MIN_PIECES_FOR_TRIAL * TRIAL_BYTES) return true;
    return this.compressAgainst(undefined, stage(value.middle(TRIAL_BYTES))) !== NOT_COMPRESSED;
  }

  /**
   * Compresses the staged value against the dictionary that is current on return. Returns the compressed
   * length, or NOT_COMPRESSED.
   */
  private compressAndLearn(tenant: Tenant, plainBytes: number, group: number): number {
    const compression = compressionOf(tenant);
    const { failures } = compression;
    if (compression.current !== undefined) this.retireIfOutdated(tenant, compression.current);
    else if (compression.waitBytes > 0) compression.waitBytes -= plainBytes;
    const dictionary = compression.current;
    const storedBytes = this.compressAgainst(dictionary, plainBytes);
    const hasShrunk = storedBytes !== NOT_COMPRESSED;
    const { foundBytes } = this.encoder;
    const isRandom = !hasShrunk && looksRandom(plainScratch.bytes, plainBytes);
    if (hasShrunk || foundBytes >= PROMISING_SHARE * plainBytes) {
      failures.reset(group);
    } else {
      failures.add(group);
      if (failures.isTimeToStartAgain(group)) {
        // Random values are no reason to give up a dictionary that has worked.
        if (!isRandom || !dictionary?.entries) this.dictionaries.retireCurrent(tenant);
        return NOT_COMPRESSED;
      }
    }
    if (isRandom) return NOT_COMPRESSED;
    // A group that keeps failing says nothing of what the dictionary does for the others.
    if (dictionary !== undefined && failures.of(group) < ROUND_VALUES)
      noteUse(dictionary, plainBytes, foundBytes);
    if (hasShrunk && storedBytes <= KNOWN_SHARE * plainBytes) return storedBytes;

    if (plainBytes >= (dictionary?.content.freeBytes ?? 0)) this.planGrowth(tenant);
    if (dictionary === undefined || dictionary.content.freeBytes === 0) return storedBytes;
    dictionary.content.append(plainScratch.bytes, plainBytes);
    // The value is now in the dictionary, so compress it again to refer to that copy. Not if no entry uses the
    // dictionary yet, so that it can still be dropped at no cost.
    return dictionary.entries > 0 ? this.compressAgainst(dictionary, plainBytes) : storedBytes;
  }

  private compressAgainst(dictionary: TenantDictionary | undefined, plainBytes: number): number {
    return this.encoder.compress(
      plainScratch.view,
      plainBytes,
      dictionary?.content ?? EMPTY_DICTIONARY,
      dictionary?.number ?? NO_DICTIONARY,
      outputScratch.lend(plainBytes + OUTPUT_SLACK_BYTES).view,
    );
  }

  private retireIfOutdated(tenant: Tenant, dictionary: TenantDictionary): void {
    const { triedBytes, foundBytes, recentShare, sizeBytes } = dictionary;
    if (triedBytes < MIN_LIFE * sizeBytes) return;
    const hasStopped = recentShare < Math.max(MIN_FOUND_SHARE, foundBytes / triedBytes / 2);
    const isOld = triedBytes > Math.max(USUAL_LIFE_BYTES, tenant.bytes + tenant.savedBytes);
    if (!hasStopped && !isOld) return;
    if (!isUseful(dictionary)) compressionOf(tenant).waitBytes = WAIT_BYTES;
    this.dictionaries.retireCurrent(tenant);
  }

  private planGrowth(tenant: Tenant): void {
    const { current, waitBytes } = compressionOf(tenant);
    const capacityBytes = current?.content.capacityBytes ?? 0;
    if (capacityBytes === MAX_DICTIONARY_BYTES) return;
    if (current === undefined && waitBytes > 0) return;
    if (capacityBytes >= TRIAL_DICTIONARY_BYTES && !isUseful(current!)) return;
    const allowanceBytes = this.allowanceBytes(tenant);
    const leastBytes = Math.min(
      Math.max(MIN_GROWTH * capacityBytes, MIN_DICTIONARY_BYTES),
      MAX_DICTIONARY_BYTES,
    );
    let wantedBytes = Math.min(
      2 * capacityBytes || MAX_FIRST_DICTIONARY_BYTES,
      MAX_DICTIONARY_BYTES,
    );
    while (wantedBytes >= leastBytes && dictionaryBytesFor(wantedBytes) > allowanceBytes)
      wantedBytes -= MIN_DICTIONARY_BYTES;
    this.wantedBytes = wantedBytes >= leastBytes ? wantedBytes : 0;
  }

  /** What the tenant's current dictionary may cost. */
  private allowanceBytes(tenant: Tenant): number {
    const { savedBytes, logBytes } = tenant;
    const { current } = compressionOf(tenant);
    const paidBytes = SHARE_OF_SAVINGS * (savedBytes + (current?.sizeBytes ?? 0));
    const unpaidBytes =
      (current !== undefined && isUseful(current) ? SHARE_OF_ENTRIES : FIRST_SHARE_OF_ENTRIES) *
      logBytes;
    const { capacityBytes } = this.budget;
    return Math.min(Math.max(paidBytes, unpaidBytes), MAX_SHARE_OF_CAPACITY * capacityBytes);
  }
}

/** Writes a value to `plainScratch`, and returns its length. */
function stage(value: Encoded): number {
  value.writeTo(plainScratch.lend(value.lengthBytes + SLACK_BYTES).bytes, 0);
  return value.lengthBytes;
}

function isUseful({ foundBytes, triedBytes }: TenantDictionary): boolean {
  return foundBytes > MIN_FOUND_SHARE * triedBytes;
}

function noteUse(dictionary: TenantDictionary, plainBytes: number, foundBytes: number): void {
  const triedBytes = Math.min(plainBytes, dictionary.content.capacityBytes);
  const share = Math.min(1, foundBytes / triedBytes);
  const weight = Math.min(plainBytes / RECENT_BYTES, 1 / RECENT_VALUES);
  dictionary.triedBytes += triedBytes;
  dictionary.foundBytes += share * triedBytes;
  dictionary.recentShare += weight * (share - dictionary.recentShare);
}
