/**
 * Keeps responses in the cache. Each is bytes, so the cache's codec plays no part:
 *
 *     | length of the head: u32 | head: JSON | body |
 *
 * A response with `Vary` lies under a key of its own, and a small record tells which of the request's
 * headers lead to it. While a handler runs, a ticket stands in for its response: an empty entry with
 * the URL's tag. Whatever would have removed the response (an unsafe method, `clear`, `removeTenant`)
 * removes the ticket, and without its ticket a response is out of date and is not stored.
 *
 * A server outlives its cache while it shuts down, so a closed cache acts as one that holds nothing.
 */
import { randomUUID } from 'node:crypto';
import type { Memshare } from '../../index.js';
import { urlKey, urlTag, variantKey, varyKey } from './keys.js';
import type { RequestHead } from './messages.js';
import type { Freshness } from './rules.js';

export interface StoredResponse extends Freshness {
  readonly status: number;
  readonly changes: readonly (readonly [name: string, value: string | null])[];
  readonly body: Buffer;
}

/** Where the response to a request belongs, and the response if it is there. */
export interface Slot {
  readonly key: string;
  readonly response?: StoredResponse;
}

type StoredHead = Omit<StoredResponse, 'ageMs' | 'body'>;

const LENGTH_BYTES = 4;
/** Frees the ticket of a handler that never answers. */
const TICKET_TTL_MS = 10 * 60_000;

/** One request's access to its tenant's responses. */
export class ResponseStore {
  private readonly key: string;
  private ticket = '';

  constructor(
    private readonly cache: Memshare,
    readonly tenant: string,
    readonly request: RequestHead,
  ) {
    this.key = urlKey(request);
  }

  /** `'get'` counts as one hit or miss in the tenant's stats, and `'peek'` as none. */
  find(read: 'get' | 'peek'): Slot {
    const { cache, tenant } = this;
    return unlessClosed({ key: this.key }, () => {
      const key = variantKey(this.key, this.varyingHeaders(), this.request);
      const bytes = cache[read](tenant, key);
      const remainingMs = Buffer.isBuffer(bytes) && cache.remainingTtl(tenant, key);
      return remainingMs ? { key, response: decode(bytes, remainingMs) } : { key };
    });
  }

  /** Returns whether the cache had room for the ticket. */
  takeTicket(): boolean {
    this.ticket = `http:ticket ${randomUUID()}`;
    return unlessClosed(false, () => this.set(this.ticket, '', TICKET_TTL_MS));
  }

  holdsTicket(): boolean {
    return unlessClosed(false, () => this.cache.has(this.tenant, this.ticket));
  }

  /** Returns whether the ticket was still good. */
  returnTicket(): boolean {
    return unlessClosed(false, () => this.cache.delete(this.tenant, this.ticket));
  }

  /** Returns whether the cache took the response. */
  save(response: StoredResponse, vary: readonly string[]): boolean {
    const { cache, tenant, key } = this;
    const ttlMs = response.lifetimeMs - response.ageMs;
    return unlessClosed(false, () => {
      // Compressors often leave Vary off the plain variant, which must not displace the others.
      const names = vary.length > 0 ? vary : this.varyingHeaders();
      if (names.length > 0) cache.delete(tenant, key);
      if (!this.set(variantKey(key, names, this.request), encode(response), ttlMs)) return false;
      if (vary.length === 0) return true;
      const othersTtlMs = cache.remainingTtl(tenant, varyKey(key)) ?? 0;
      return this.set(varyKey(key), vary.join(), Math.max(ttlMs, othersTtlMs));
    });
  }

  /** Removes every variant and every ticket of a URL on the request's host. */
  invalidate(target: string): void {
    const tag = urlTag(this.request.host, target);
    unlessClosed(undefined, () => this.cache.invalidateTag(this.tenant, tag));
  }

  private varyingHeaders(): string[] {
    const { cache, tenant } = this;
    const key = varyKey(this.key);
    const names = cache.peek(tenant, key);
    if (typeof names !== 'string') return [];
    // The record must rank as high as its variants, without counting as a hit itself.
    cache.touch(tenant, key, cache.remainingTtl(tenant, key) ?? 0);
    return names.split(',');
  }

  private set(key: string, value: string | Buffer, ttlMs: number): boolean {
    const { host, target } = this.request;
    return this.cache.set(this.tenant, key, value, { ttl: ttlMs, tags: [urlTag(host, target)] });
  }
}

function encode({ status, changes, lifetimeMs, body }: StoredResponse): Buffer {
  const head = Buffer.from(JSON.stringify({ status, changes, lifetimeMs } satisfies StoredHead));
  const length = Buffer.alloc(LENGTH_BYTES);
  length.writeUInt32LE(head.length);
  return Buffer.concat([length, head, body]);
}

function decode(bytes: Buffer, remainingMs: number): StoredResponse {
  const bodyStart = LENGTH_BYTES + bytes.readUInt32LE();
  const head = JSON.parse(bytes.toString('utf8', LENGTH_BYTES, bodyStart)) as StoredHead;
  const ageMs = Math.max(0, head.lifetimeMs - remainingMs);
  return { ...head, ageMs, body: bytes.subarray(bodyStart) };
}

function unlessClosed<T>(fallback: T, operation: () => T): T {
  try {
    return operation();
  } catch (error) {
    if ((error as { code?: unknown } | null)?.code === 'ERR_MEMSHARE_CLOSED') return fallback;
    throw error;
  }
}
