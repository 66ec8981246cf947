import type { Codec, Types } from '../values/codec/types.js';
import type { RankingFunction } from '../policies/ranking/ranking-function.js';
import type { SharingPolicy } from '../policies/sharing/sharing-policy.js';
import type { Size } from '../support/size.js';
import type { Bus } from './bus.js';

/**
 * Where cleaning runs: in short slices between turns of the event loop, in a worker thread, or
 * only inside the cache's own methods, with no timers.
 */
export type CleanerMode = 'event-loop' | 'worker' | 'inline';

/** The long form of the `cleaner` option. */
export interface CleanerOptions {
  /** Default: `'event-loop'`. */
  mode?: CleanerMode;
  /** The paper's `n`, from 1 to 1,024. Wider passes evict more exactly and copy more. Default: adapts to the write rate. */
  segmentsPerPass?: number;
}

/** One tenant's settings. */
export interface TenantOptions {
  /** Memory that no other tenant can take from this one. Default: 0. */
  reserved?: Size;
  /** A hard ceiling, no lower than `reserved`. Default: `Infinity`. */
  limit?: Size;
  /** Which of this tenant's entries survive. Default: the cache's `ranking`. */
  ranking?: RankingFunction;
  /** The default lifetime in milliseconds. Default: the cache's `ttl`. */
  ttl?: number;
  /** Whether each hit starts an entry's lifetime again. Default: the cache's `sliding`. */
  sliding?: boolean;
  /** Whether the values set from now on are compressed. Default: the cache's `compress`. */
  compress?: boolean;
  /** Its priority: the memory won by each shadow hit, or under {@link adaptive} the weight of its hits. Default: the policy's `credit`. */
  credit?: Size;
}

/** Why an entry left. `clear`, `removeTenant`, `invalidateTag` and a refused `set` count as `'deleted'`. */
export type RemoveReason = 'evicted' | 'expired' | 'deleted' | 'replaced';

/** Why a `set` returned `false`. */
export type RejectReason =
  | 'key-too-large'
  | 'entry-too-large'
  | 'value-too-deep'
  | 'too-many-tags'
  | 'tenant-too-large'
  | 'too-many-tenants'
  | 'over-limit'
  | 'no-room'
  | 'already-expired'
  | 'undefined-value';

/** Told of each removal once, after the operation that made it. It may call the cache. */
export type RemoveListener = (tenant: string, key: string, reason: RemoveReason) => void;

/** Told why a `set` returned `false`. It may call the cache. */
export type RejectListener = (tenant: string, key: string, reason: RejectReason) => void;

/** Told of a tag that was invalidated, or with `undefined` that the tenant was cleared. It may call the cache. */
export type InvalidateListener = (tag: string | undefined) => void;

/** The options of a {@link Memshare}. */
export interface MemshareOptions {
  /** All the memory the cache may hold, from 64 KiB to 16 GiB. It is allocated as the cache fills. */
  capacity: Size;
  /** How memory is divided among tenants. Default: {@link sharedWithCredits}. */
  sharing?: SharingPolicy;
  /** Which of a tenant's entries survive. Default: {@link lru}. */
  ranking?: RankingFunction;
  /** The default lifetime in milliseconds. Default: none. */
  ttl?: number;
  /** Whether each hit starts an entry's lifetime again. Default: `false`. */
  sliding?: boolean;
  /** Whether to compress each value against its tenant's earlier ones. Default: `false`. */
  compress?: boolean;
  /** Tenants' settings, by id. Any other tenant appears on its first `set`, with nothing reserved. */
  tenants?: Readonly<Record<string, TenantOptions>>;
  /** Settings for every tenant, each of which applies unless the tenant has its own. */
  tenantDefaults?: Omit<TenantOptions, 'reserved'>;
  /** How many tenants there may be at once. Default, and most: 65,535. */
  maxTenants?: number;
  /** Where cleaning runs. Default: `'event-loop'`. */
  cleaner?: CleanerMode | CleanerOptions;
  /**
   * The size of the log's segments. It is rounded to a power of two that is at most 1 MiB and cuts
   * `capacity` into at least 32 and, where it can, at most 2,048. Default: from `capacity`.
   */
  segmentSize?: Size;
  /** The most bytes that a key, its value and its tags may take together, up to 3/4 of `capacity`. Default: `capacity / 8`. */
  maxEntrySize?: Size;
  /** The most heap that `getFrozen` may keep, on top of `capacity`. Default: `capacity / 16`. */
  frozenSize?: Size;
  /** Encodes the values that are neither strings nor bytes. Default: as `structuredClone` would. */
  codec?: Codec;
  /** Your own classes, by name, and how to store their instances. It cannot be given with `codec`. */
  types?: Types;
  /** The time in milliseconds. Only its forward steps count. Default: `Date.now`. */
  clock?: () => number;
  /** Fixes the key hash and every random choice. Leave it out where tenants choose their own keys. */
  seed?: number;
  /** Whether to keep the sample behind `forecast()`, in up to 2% of `capacity`. Default: `false`. */
  forecast?: boolean;
  /** Told of each removal. */
  onRemove?: RemoveListener;
  /** Told why a `set` returned `false`. */
  onReject?: RejectListener;
  /** A name by which other threads can `connect` to this cache. It is taken until `close`. */
  shareAs?: string;
  /** Carries removals to and from other processes' caches. It comes from `memshare/bus`, and serves one cache. */
  bus?: Bus;
}

/** The options of `set`. */
export interface SetOptions {
  /** The lifetime in milliseconds. `Infinity` means none; zero or less removes the key. */
  ttl?: number;
  /** Up to 1,024 names by which `invalidateTag` can remove the entry. */
  tags?: readonly string[];
  /** Whether each hit starts the lifetime again. Default: the tenant's `sliding`. */
  sliding?: boolean;
  /** Keeps the tags of the entry that this one replaces, beside any in `tags`. */
  keepTags?: boolean;
}

/** The options of `fetch` and `fetchMany`. */
export interface FetchOptions extends Omit<SetOptions, 'keepTags'> {
  /** For this many milliseconds after it expires, a value is returned at once while a load refreshes it. */
  staleWhileRevalidate?: number;
  /** For this many milliseconds after it expires, a value is returned if the load fails. */
  staleIfError?: number;
  /** For this many milliseconds after a load fails, a caller that may have a stale value gets it with no new load. */
  retryAfter?: number;
  /** The milliseconds after which the load is aborted, and fails with a `TimeoutError`. */
  timeout?: number;
  /** Loads even if the cache holds a fresh value. A load already under way is joined. */
  forceRefresh?: boolean;
  /** Gives the value as `getFrozen` does. */
  frozen?: boolean;
  /** Ends this caller's wait. The load goes on while anyone else waits for it. */
  signal?: AbortSignal;
}

/** Lets a loader say how its result is stored. */
export interface ResultContext {
  /**
   * Sets the result's lifetime in milliseconds. With 0, the result is returned but not stored. With
   * `sliding: false`, no hit extends it, whatever the call, the tenant or the cache says.
   */
  setTtl: (ttl: number, options?: Pick<SetOptions, 'sliding'>) => void;
  /** Stores the result with these tags too. If one was invalidated during the load, it is not stored. */
  addTags: (tags: readonly string[]) => void;
}

/** What a loader is given. */
export interface LoadContext extends ResultContext {
  /** Fires when the load times out, or every caller has stopped waiting. */
  signal: AbortSignal;
}

/** What the loader of `fetchMany` is given. Its own `setTtl` and `addTags` apply to every key. */
export interface BatchLoadContext extends LoadContext {
  /** `setTtl` and `addTags` for one of the keys. Its lifetime overrides that of the batch, and its tags add to them. */
  forKey: (key: string) => ResultContext;
}

/** Produces a missing value. */
export type Loader<V> = (context: LoadContext) => V | PromiseLike<V>;

/** Produces the missing values of `fetchMany`. It leaves out the keys that have none. */
export type BatchLoader<V> = (
  keys: string[],
  context: BatchLoadContext,
) => ReadonlyMap<string, V> | PromiseLike<ReadonlyMap<string, V>>;

/** What `fetch` gives, for a cache of `V` and a loader of `R`. A cache with no type goes by the loader. */
export type Fetched<V, R> = R | (V & (unknown extends V ? R : unknown));

/** The options of `keys` and `entries`. */
export interface IterationOptions {
  /** Leaves out the keys that do not start with this. */
  prefix?: string;
}

/** The result of `info`. */
export interface EntryInfo {
  /** What its tenant is charged for it: the key, the value as stored, and the overhead. */
  bytes: number;
  /** Milliseconds until it expires, or `Infinity`. For a stale entry it is 0 or less. */
  remainingTtl: number;
  /** It has expired, and is kept for a `fetch` that takes a stale value. */
  isStale: boolean;
  /** Its tags. One of over 48 characters is kept, and shown, only as a digest. */
  tags: string[];
  /** How often its key has been used: 1 for the first `set`, and 1 for each hit, up to 255. */
  accesses: number;
}
