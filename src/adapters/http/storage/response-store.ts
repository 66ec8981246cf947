/**
 * Keeps responses in the cache. One with no `Vary` lies under its URL's key, and a variant under a key
 * of its own. An entry outlives its response's freshness for as long as it is of use stale, and what is
 * left of the entry's lifetime tells the response's age.
 *
 * Only `invalidate` travels on a bus. All other writes are this process's housekeeping, and go through
 * `cache.local`.
 */
import type { Memshare } from '../../../index.js';
import { unlessClosed } from './unless-closed.js';
import { urlKey, urlTags } from './keys.js';
import type { CacheRequest } from '../protocol/request-rules.js';
import type { Found } from '../protocol/messages.js';
import { decode, encode } from './encoding.js';
import { PendingEntry } from './pending-entry.js';
import * as variants from './variants.js';

/** Where the response to a request belongs, and the response if it is there. */
export interface Slot {
  readonly key: string;
  readonly found?: Found;
}

/** One request's access to its tenant's responses. */
export class ResponseStore {
  private readonly key: string;

  constructor(
    private readonly cache: Memshare,
    readonly tenant: string,
    readonly request: CacheRequest,
  ) {
    this.key = urlKey(request);
  }

  /** `'getFrozen'` counts as one hit or miss in the tenant's stats, and `'peek'` as none. */
  find(read: 'getFrozen' | 'peek'): Slot {
    const { cache, tenant } = this;
    return unlessClosed({ key: this.key }, () => {
      let key = this.key;
      let remainingMs = cache.remainingTtl(tenant, key);
      if (remainingMs === undefined) {
        key = this.findVariant() ?? key;
        remainingMs = cache.remainingTtl(tenant, key);
      }
      const response = decode(cache[read](tenant, key));
      if (response === undefined || remainingMs === undefined) return { key };
      return { key, found: { response, ageMs: Math.max(0, response.finalAgeMs - remainingMs) } };
    });
  }

  /** A pending entry, yet to be started, that goes when the response in the slot is purged. */
  pendingFor({ found }: Slot, isRefresh: boolean): PendingEntry {
    const tags = [...urlTags(this.request), ...(found?.response.tags ?? [])];
    return new PendingEntry(this.cache, this.tenant, tags, isRefresh);
  }

  /** Returns whether the cache took the response. */
  save({ response, ageMs }: Found): boolean {
    const { cache, tenant } = this;
    const ttl = response.finalAgeMs - ageMs;
    const tags = [...urlTags(this.request), ...response.tags];
    const options = { ttl, tags, sliding: false };
    const set = (key: string): boolean => cache.local.set(tenant, key, encode(response), options);
    return unlessClosed(false, () => {
      const record = this.record();
      if (response.vary.length === 0 && record === undefined) return set(this.key);

      // Compressors often leave Vary off the plain variant, which must not displace the others.
      const names = response.vary.length > 0 ? response.vary : variants.namesIn(record!);
      const id = variants.variantId(names, this.request.headers);
      cache.local.delete(tenant, this.key);
      if (!set(this.variantKey(id))) return false;
      return this.list(names, id, record, response.vary.length > 0 ? ttl : 0);
    });
  }

  remove({ key }: Slot): void {
    unlessClosed(false, () => this.cache.local.delete(this.tenant, key));
  }

  /** Removes every variant and every pending entry of a target on the request's site, in every process. */
  invalidate(target: string): void {
    for (const tag of urlTags(this.request, target)) {
      unlessClosed(undefined, () => this.cache.invalidateTag(this.tenant, tag));
    }
  }

  /** The key of the request's variant, if the URL has variants. */
  private findVariant(): string | undefined {
    const { cache, tenant, recordKey } = this;
    const record = this.record();
    if (record === undefined) return undefined;
    // The record must rank as high as its variants, without counting as a hit itself.
    cache.local.touch(tenant, recordKey, cache.remainingTtl(tenant, recordKey) ?? 0);
    return this.variantKey(variants.variantId(variants.namesIn(record), this.request.headers));
  }

  /** Adds a variant to the record, and removes those that are too many or can no longer be reached. */
  private list(
    names: readonly string[],
    newId: string,
    record: string | undefined,
    leastTtlMs: number,
  ): boolean {
    const { cache, tenant, recordKey } = this;
    const others = variants
      .idsIn(record ?? '')
      .filter((id) => id !== newId && cache.has(tenant, this.variantKey(id)));
    const hasSameNames = variants.namesIn(record ?? '').join() === names.join();
    const kept = hasSameNames ? others.slice(1 - variants.MAX_VARIANTS) : [];
    for (const id of others.slice(0, others.length - kept.length)) {
      cache.local.delete(tenant, this.variantKey(id));
    }
    const ttl = Math.max(leastTtlMs, cache.remainingTtl(tenant, recordKey) ?? 0);
    const text = variants.formatRecord(names, [...kept, newId]);
    return cache.local.set(tenant, recordKey, text, {
      ttl,
      tags: urlTags(this.request),
      sliding: false,
    });
  }

  private record(): string | undefined {
    const record = this.cache.peek(this.tenant, this.recordKey);
    return typeof record === 'string' ? record : undefined;
  }

  private get recordKey(): string {
    return `${this.key} vary`;
  }

  private variantKey(id: string): string {
    return `${this.key} ${id}`;
  }
}
