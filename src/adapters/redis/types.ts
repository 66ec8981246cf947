import type { Fetched, FetchOptions, Loader, SetOptions } from '../../index.js';

/** A connected client or cluster of the `redis` package, from `createClient` or `createCluster`. */
export interface RedisTierClient {
  /** Must be true. */
  readonly isOpen: boolean;
  /** The tier works on a duplicate, and sends nothing through the client itself. */
  duplicate(): unknown;
}

/** The options of {@link createRedisTier}. */
export interface RedisTierOptions {
  /** Starts every key in Redis. Tiers share values if their prefixes are equal. Default: `'memshare'`. */
  prefix?: string;
  /** The most milliseconds that a local copy lives. Default: 60,000. */
  localTtl?: number;
  /** The most milliseconds that Redis may keep a read or a write waiting. Default: 1,000. */
  timeout?: number;
  /** Told of each failure that no call rejects with. Default: one process warning, for the first. */
  onError?: (error: Error) => void;
}

/** A tier's figures, since it was created. */
export interface RedisTierStats {
  /** Reads that a local copy answered. */
  localHits: number;
  /** Reads that Redis answered with a value. */
  remoteHits: number;
  /** Reads that found no value, or failed. */
  misses: number;
  /** Times that Redis said that a key of the prefix had changed, or that all had. Loads count too. */
  invalidations: number;
  /** Failures that went to `onError`. */
  errors: number;
  /** Whether local copies are in use now. If not, every read goes to Redis. */
  tracking: boolean;
}

/**
 * Values in Redis, with local copies of those that this process has read.
 *
 * @typeParam V - The type of the values.
 */
export interface RedisTier<V = unknown> {
  /** A copy of the value, or `undefined`. If Redis fails, that is a miss, and `onError` is told. */
  get(tenant: string, key: string): Promise<V | undefined>;
  /**
   * Stores the value in Redis, and rejects unless Redis confirms it. A value of `undefined`, or a
   * lifetime of zero or less, deletes the key and gives `false`.
   */
  set(
    tenant: string,
    key: string,
    value: V | undefined,
    options?: Pick<SetOptions, 'ttl'>,
  ): Promise<boolean>;
  /** Removes the key, and gives whether Redis had it. It rejects unless Redis confirms it. */
  delete(tenant: string, key: string): Promise<boolean>;
  /** Removes a tenant's keys, a few at a time. It takes time in proportion to all the keys in Redis. */
  clear(tenant: string): Promise<void>;
  /**
   * The value, loaded and stored first if it is missing or Redis fails. This process's callers of the
   * same tenant and key share one load, and each gets its own copy of the result. `signal` and
   * `timeout` act as in the cache's `fetch`. Redis refuses the result if the key changes during the load.
   */
  fetch<R extends V | undefined = V>(
    tenant: string,
    key: string,
    loader: Loader<R>,
    options?: Pick<FetchOptions, 'ttl' | 'timeout' | 'forceRefresh' | 'signal'>,
  ): Promise<Fetched<V, R>>;
  /** A view of one tenant, to hand to code that must see no other. */
  tenant<T = V>(id: string): RedisTierView<T>;
  /** The tier's figures. */
  stats(): RedisTierStats;
  /**
   * Drops the local copies, waits for the commands already sent, and closes the tier's connections.
   * Your client and your cache stay open. It is safe to repeat; reads and writes then reject.
   */
  close(): Promise<void>;
}

/** One tenant's part of a tier: the reads and writes of {@link RedisTier}, less the tenant. */
export interface RedisTierView<V = unknown> {
  /** The tenant's id. */
  readonly id: string;
  /** See {@link RedisTier.get}. */
  get(key: string): Promise<V | undefined>;
  /** See {@link RedisTier.set}. */
  set(key: string, value: V | undefined, options?: Pick<SetOptions, 'ttl'>): Promise<boolean>;
  /** See {@link RedisTier.delete}. */
  delete(key: string): Promise<boolean>;
  /** See {@link RedisTier.clear}. */
  clear(): Promise<void>;
  /** See {@link RedisTier.fetch}. */
  fetch<R extends V | undefined = V>(
    key: string,
    loader: Loader<R>,
    options?: Pick<FetchOptions, 'ttl' | 'timeout' | 'forceRefresh' | 'signal'>,
  ): Promise<Fetched<V, R>>;
}
