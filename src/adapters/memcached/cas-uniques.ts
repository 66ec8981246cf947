/**
 * The numbers that `gets` hands out and `cas` checks. An entry has no room for one, and the process
 * writes without telling the server, so they are kept here, only for keys that `gets` has read.
 *
 * A number is good until a client writes the key, or the item no longer has the digest it had when it
 * was read. Old numbers are forgotten to bound the heap. That can only make a `cas` fail, which its
 * caller is ready for, and never lets one through.
 */
import { createHash } from 'node:crypto';
import type { MemcachedItem } from './item.js';

interface Reading {
  unique: number;
  digest: string;
}

/** A number outlasts this many `gets` of other keys, and at most twice as many are kept. */
export const GENERATION_KEYS = 32_768;

const byCache = new WeakMap<object, CasUniques>();

export class CasUniques {
  private young = new Map<string, Reading>();
  private old = new Map<string, Reading>();
  private lastUnique = 0;

  /** All the servers of one cache share their numbers, as they share its entries. */
  static of(cache: object): CasUniques {
    if (!byCache.has(cache)) byCache.set(cache, new CasUniques());
    return byCache.get(cache)!;
  }

  /** The item's number, which is the same as last time if the item is. */
  issue(tenant: string, key: string, item: MemcachedItem): number {
    const id = idOf(tenant, key);
    const digest = digestOf(item);
    const last = this.find(id);
    const reading = last?.digest === digest ? last : { unique: ++this.lastUnique, digest };
    this.young.set(id, reading);
    if (this.young.size > GENERATION_KEYS) {
      this.old = this.young;
      this.young = new Map();
    }
    return reading.unique;
  }

  isCurrent(tenant: string, key: string, item: MemcachedItem, unique: bigint): boolean {
    const last = this.find(idOf(tenant, key));
    return last !== undefined && BigInt(last.unique) === unique && last.digest === digestOf(item);
  }

  revoke(tenant: string, key: string): void {
    if (this.lastUnique === 0) return;
    const id = idOf(tenant, key);
    this.young.delete(id);
    this.old.delete(id);
  }

  private find(id: string): Reading | undefined {
    return this.young.get(id) ?? this.old.get(id);
  }
}

/** A key has no spaces. `join` copies it, whereas `+` could keep alive the line that it was sliced from. */
function idOf(tenant: string, key: string): string {
  return [key, tenant].join(' ');
}

function digestOf({ flags, data }: MemcachedItem): string {
  return createHash('sha256').update(`${flags} `).update(data).digest('binary');
}
