/** All that the store, its writers and the cleaner know of compression. `engine/compression/` implements it. */
import type { Encoded } from '../../values/codec/encoded.js';
import type { Address } from '../log/segment.js';
import type { Tenant } from '../tenants/tenant.js';
import type { ValueSpan } from './lookup.js';

export interface Compression {
  /** How much smaller all entries are than their plain values, less what dictionaries are charged. */
  readonly savedBytes: number;

  /** Begins a write. It evicts nothing. */
  compress(tenant: Tenant, value: Encoded): CompressedWrite;
  /** Of a COMPRESSED entry. The bytes last until the next value is compressed or decompressed. */
  plainValueOf(entry: Address): ValueSpan;
  plainBytesOf(entry: Address): number;

  /** Accounts for one record more (`count` 1) or one fewer (-1) of a tenant that has compressed. */
  count(tenant: Tenant, address: Address, count: number): void;
  /** The tenant's new values will be plain. */
  stop(tenant: Tenant): void;
  /** A tenant was cleared, or all were. Call it once no other thread can find the old entries. */
  forget(tenant: Tenant | undefined): void;

  /** Whether the sweeper should pass each live, COMPRESSED entry to `sweep`. */
  readonly wantsSweep: boolean;
  /**
   * Returns whether it rewrote the entry. With `mayOverdraw` it may exceed the budget, in order to free a
   * dictionary.
   */
  sweep(entry: Address, mayOverdraw: boolean): boolean;
  /** Gives back a segment that dictionaries can do without, and returns whether there was one. */
  compact(isShrinking: boolean): boolean;
}

/** One write of a tenant that compresses. Its dictionary is kept until `finish`, whatever is evicted meanwhile. */
export interface CompressedWrite {
  /** As it is to be stored. */
  readonly value: Encoded;
  /** What the tenant would be charged for the dictionary, were this its only entry. */
  readonly leastChargeBytes: number;
  /** Whether to call `growDictionary`, which may evict or move any entry. */
  readonly wantsGrowth: boolean;
  growDictionary(): void;
  finish(): void;
}

/** How compression gets memory. Each call may evict, and returns whether there is room. */
export interface Room {
  underLimit(tenant: Tenant, chargeBytes: number): boolean;
  inBudget(bytes: number): boolean;
}
