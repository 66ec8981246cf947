/**
 * The dictionaries of all tenants, and the accounts of compression.
 *
 * A dictionary is two blocks of the arena: its bytes and its table. It is charged to its tenant, and is
 * freed with the last entry that needs it.
 *
 * A few old entries must not keep a dictionary alive. So once its entries save less than it costs, it is
 * unprofitable, and the sweeper stores them plain. Until then the tenant is charged, in place of the
 * dictionary's size, the bytes that those entries will grow by. So storing them plain leaves its total as it is.
 */
import type { Store } from '../store/store.js';
import type { Tenant } from '../tenants/tenant.js';
import { Arena, type Block } from './arena.js';
import { Dictionary, EMPTY_DICTIONARY, tableBytesFor } from './dictionary.js';
import { CompressionFailures } from './failures.js';

/** The objects that describe a dictionary are on the heap, but they count too. */
const OBJECT_BYTES = 640;
/** A current dictionary may cost more than it saves while it is within this share of its tenant's bytes. */
export const MAX_UNPAID_SHARE = 1 / 8;

/** What a dictionary of this capacity is charged. */
export function dictionaryBytesFor(capacityBytes: number): number {
  return capacityBytes + tableBytesFor(capacityBytes) + OBJECT_BYTES;
}

/** A dictionary of one tenant, with what it costs and what it saves. */
export class TenantDictionary {
  content = EMPTY_DICTIONARY;
  /** Its bytes, and then its table. */
  blocks: Block<TenantDictionary>[] = [];

  /** The live entries that need it, and how much smaller they are than their plain values. */
  entries = 0;
  savedBytes = 0;
  /** The memory that it takes, and the part of that which the tenant is charged. */
  sizeBytes = 0;
  chargedBytes = 0;
  /** It takes no new entries, and costs more than it saves. The sweeper is to decompress its entries. */
  isUnprofitable = false;

  /**
   * The plain bytes that were compressed against it, and how many of them were found in it. One value counts
   * for no more than the dictionary's capacity.
   */
  triedBytes = 0;
  foundBytes = 0;
  /** `foundBytes / triedBytes`, over the last few values. It starts high, to give the dictionary time. */
  recentShare = 1;

  /** `number` is what its entries know it by. */
  constructor(readonly number: number) {}
}

/** The state of a tenant that has compressed. */
export class TenantCompression {
  readonly dictionaries = new Set<TenantDictionary>();
  /** The one that new values are compressed against. */
  current: TenantDictionary | undefined = undefined;
  /** How much smaller all its entries are than their plain values. */
  savedBytes = 0;
  readonly failures = new CompressionFailures();
  /** After a dictionary that was of no use, the plain bytes to go before another is tried. */
  waitBytes = 0;
}

export function compressionOf(tenant: Tenant): TenantCompression {
  return (tenant.compression ??= new TenantCompression()) as TenantCompression;
}

export class Dictionaries {
  readonly arena: Arena<TenantDictionary>;
  /** How much smaller all entries are than their plain values, less what dictionaries are charged. */
  netSavedBytes = 0;
  unprofitableCount = 0;

  /** The first stands for NO_DICTIONARY. */
  private byNumber: (TenantDictionary | undefined)[] = [undefined];
  private unusedNumbers: number[] = [];

  constructor(
    private readonly store: Store,
    /** Told as a dictionary turns unprofitable. */
    private readonly onUnprofitable: () => void,
  ) {
    this.arena = new Arena(store.log.pool, (moved) => this.bind(moved, moved.content.lengthBytes));
  }

  viewOf(number: number): DataView {
    return (this.byNumber[number]?.content ?? EMPTY_DICTIONARY).view;
  }

  isUnprofitable(number: number): boolean {
    return this.byNumber[number]?.isUnprofitable ?? false;
  }

  /** The most that `grow` takes from the budget. */
  growthBytes(capacityBytes: number): number {
    return this.arena.growthBytes(capacityBytes, tableBytesFor(capacityBytes)) + OBJECT_BYTES;
  }

  /** Gives the tenant's current dictionary this capacity, or opens one. With no room, it does nothing. */
  grow(tenant: Tenant, capacityBytes: number): void {
    const { arena } = this;
    if (this.store.log.roomBytes < this.growthBytes(capacityBytes)) return;
    const compression = compressionOf(tenant);
    const dictionary = (compression.current ??= this.open(compression));
    const { blocks, content } = dictionary;
    const sizes = [capacityBytes, tableBytesFor(capacityBytes)];
    dictionary.blocks = sizes.map((sizeBytes) => arena.allocate(dictionary, sizeBytes));
    dictionary.blocks[0].bytes().set(content.bytes.subarray(0, content.lengthBytes));
    this.bind(dictionary, 0);
    dictionary.content.index(content.lengthBytes);
    for (const block of blocks) arena.free(block);
    dictionary.sizeBytes = dictionaryBytesFor(capacityBytes);
    this.setCharge(tenant, dictionary, dictionary.sizeBytes);
    this.store.log.pool.trim();
  }

  /** The tenant's current dictionary, if it has one, takes no more entries. */
  retireCurrent(tenant: Tenant): void {
    const dictionary = tenant.compression && compressionOf(tenant).current;
    if (dictionary === undefined) return;
    compressionOf(tenant).current = undefined;
    this.settle(tenant, dictionary);
  }

  /** Accounts for one compressed entry more (`count` 1) or one fewer (-1). */
  count(tenant: Tenant, number: number, savedBytes: number, count: number): void {
    compressionOf(tenant).savedBytes += count * savedBytes;
    this.netSavedBytes += count * savedBytes;
    const dictionary = this.byNumber[number];
    if (dictionary === undefined) return;
    dictionary.entries += count;
    dictionary.savedBytes += count * savedBytes;
    if (dictionary !== compressionOf(tenant).current) this.settle(tenant, dictionary);
  }

  /** Call when the tenant has lost a record. It may no longer afford its current dictionary. */
  review(tenant: Tenant): void {
    const dictionary = compressionOf(tenant).current;
    if (dictionary === undefined) return;
    const isAtLoss = tenant.savedBytes < 0;
    if (isAtLoss && dictionary.sizeBytes > MAX_UNPAID_SHARE * tenant.logBytes)
      this.retireCurrent(tenant);
  }

  /** Call when a tenant is cleared. Its old entries are never read again, so they need nothing. */
  drop(tenant: Tenant): void {
    if (tenant.compression === undefined) return;
    for (const dictionary of compressionOf(tenant).dictionaries) this.free(tenant, dictionary);
    this.netSavedBytes -= tenant.compression.savedBytes;
    tenant.compression = undefined;
  }

  /** Call when all tenants are cleared, which has reset their own accounts. */
  dropAll(): void {
    const count = this.byNumber.length - 1 - this.unusedNumbers.length;
    this.store.log.budget.usedBytes -= count * OBJECT_BYTES;
    this.arena.freeAll();
    this.byNumber = [undefined];
    this.unusedNumbers = [];
    this.netSavedBytes = this.unprofitableCount = 0;
  }

  private open(compression: TenantCompression): TenantDictionary {
    const number = this.unusedNumbers.pop() ?? this.byNumber.length;
    const dictionary = (this.byNumber[number] = new TenantDictionary(number));
    compression.dictionaries.add(dictionary);
    this.store.log.budget.usedBytes += OBJECT_BYTES;
    return dictionary;
  }

  /** Points this thread and all others to the dictionary's blocks. */
  private bind(dictionary: TenantDictionary, lengthBytes: number): void {
    const [bytes, table] = dictionary.blocks;
    dictionary.content = new Dictionary(bytes.bytes(), table.bytes(), lengthBytes);
    this.store.publishDictionary(dictionary.number, bytes.address);
  }

  /** Frees a retired dictionary that has no entries left, or else updates its charge and whether it is unprofitable. */
  private settle(tenant: Tenant, dictionary: TenantDictionary): void {
    const { entries, savedBytes, sizeBytes } = dictionary;
    if (entries === 0) return this.free(tenant, dictionary);
    this.setCharge(tenant, dictionary, Math.min(savedBytes, sizeBytes));
    if (savedBytes >= sizeBytes || dictionary.isUnprofitable) return;
    dictionary.isUnprofitable = true;
    this.unprofitableCount++;
    this.onUnprofitable();
  }

  private free(tenant: Tenant, dictionary: TenantDictionary): void {
    this.setCharge(tenant, dictionary, 0);
    for (const block of dictionary.blocks) this.arena.free(block);
    this.store.log.budget.usedBytes -= OBJECT_BYTES;
    if (dictionary.isUnprofitable) this.unprofitableCount--;
    compressionOf(tenant).dictionaries.delete(dictionary);
    this.byNumber[dictionary.number] = undefined;
    this.unusedNumbers.push(dictionary.number);
  }

  private setCharge(tenant: Tenant, dictionary: TenantDictionary, chargedBytes: number): void {
    const changeBytes = chargedBytes - dictionary.chargedBytes;
    dictionary.chargedBytes = chargedBytes;
    this.netSavedBytes -= changeBytes;
    this.store.tenants.chargeDictionary(tenant, changeBytes);
  }
}
