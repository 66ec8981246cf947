/**
 * The local copies. They are entries of their own tenant, so its reservation and limit apply.
 *
 * The cache may have other users: the application, another tier, a snapshot of an earlier process. A
 * random mark starts the key of each copy, which keeps it apart from all their entries. The mark is
 * also its tag, by which a tenant's copies, and nothing else, are dropped in constant time.
 *
 * A removal on the cache's bus cannot name a copy by its key, since each tier has another mark. So with
 * a bus, a copy also carries two tags that are the same in every process: its key's and its tenant's.
 */
import { randomBytes } from 'node:crypto';
import type { Memshare } from '../../index.js';
import type { Names } from './format.js';

export class Copies<V> {
  /** It is short, since each hit has to copy and hash it. */
  private readonly mark = `redis:${randomBytes(4).toString('base64url')}`;
  private readonly tags = [this.mark];
  private readonly hasBus: boolean;

  constructor(
    private readonly cache: Memshare<V>,
    private readonly names: Names,
  ) {
    this.hasBus = 'bus' in cache.stats();
  }

  get(tenant: string, key: string): V | undefined {
    return this.cache.get(tenant, this.mark + key);
  }

  keep(tenant: string, key: string, value: V, ttl: number): void {
    const tags = this.busTags(tenant, key)?.concat(this.mark) ?? this.tags;
    this.cache.local.set(tenant, this.mark + key, value, { ttl, tags, sliding: false });
  }

  drop(tenant: string, key: string): void {
    this.cache.local.delete(tenant, this.mark + key);
  }

  /** Drops one tenant's copies, or everyone's. */
  dropAll(tenant?: string): void {
    const tenants = tenant === undefined ? this.cache.tenants() : [tenant];
    for (const id of tenants) this.cache.local.invalidateTag(id, this.mark);
  }

  /** Drops the copies of a key, or of a whole tenant, in every cache on the bus. */
  dropEverywhere(tenant: string, key?: string): void {
    if (this.hasBus) this.cache.invalidateTag(tenant, this.busTag(tenant, key));
  }

  busTags(tenant: string, key: string): string[] | undefined {
    return this.hasBus ? [this.busTag(tenant), this.busTag(tenant, key)] : undefined;
  }

  private busTag(tenant: string, key?: string): string {
    return key === undefined
      ? `redis-tenant:${this.names.start}`
      : `redis-key:${this.names.of(tenant, key)}`;
  }
}

/** Invalidations go on arriving if the cache is closed before the tier. */
export function unlessClosed(action: () => void): void {
  try {
    action();
  } catch (error) {
    if (!isClosedError(error)) throw error;
  }
}

export function isClosedError(error: unknown): boolean {
  return (error as { code?: string } | null)?.code === 'ERR_MEMSHARE_CLOSED';
}
