import type { ForecastPoint } from './engine/arbiter/forecast/tally.js';
import type { Frozen } from './values/frozen/frozen.js';
import type {
  BatchLoader,
  EntryInfo,
  Fetched,
  FetchOptions,
  IterationOptions,
  Loader,
  SetOptions,
} from './options/types.js';
import type {
  RestoreOptions,
  RestoreResult,
  SaveOptions,
  SaveResult,
  SnapshotSource,
  SnapshotTarget,
} from './snapshot/types.js';
import type { TenantStats } from './engine/stats.js';

/** One tenant's part of a cache: the methods of {@link Memshare}, less the tenant, and no way to another. */
export interface TenantView<V = unknown> {
  /** The tenant's id. */
  readonly id: string;
  /** See {@link memshare!Memshare.get}. */
  get(key: string): V | undefined;
  /** See {@link memshare!Memshare.getFrozen}. */
  getFrozen(key: string): Frozen<V> | undefined;
  /** See {@link Memshare.set}. */
  set(key: string, value: V | undefined, options?: SetOptions): boolean;
  /** See {@link Memshare.delete}. */
  delete(key: string): boolean;
  /** See {@link memshare!Memshare.has}. */
  has(key: string): boolean;
  /** See {@link memshare!Memshare.peek}. */
  peek(key: string): V | undefined;
  /** See {@link Memshare.touch}. */
  touch(key: string, ttl: number): boolean;
  /** See {@link memshare!Memshare.remainingTtl}. */
  remainingTtl(key: string): number | undefined;
  /** See {@link Memshare.info}. */
  info(key: string): EntryInfo | undefined;
  /** See {@link Memshare.local}. */
  readonly local: Pick<TenantView<V>, 'set' | 'delete' | 'touch' | 'invalidateTag' | 'clear'>;
  /** Removes this tenant's entries. */
  clear(): void;
  /** See {@link Memshare.keys}. */
  keys(options?: IterationOptions): IterableIterator<string>;
  /** See {@link Memshare.entries}. */
  entries(options?: IterationOptions): IterableIterator<[key: string, value: V]>;
  /** See {@link Memshare.invalidateTag}. */
  invalidateTag(tag: string): void;
  /** See {@link memshare!Memshare.fetch}. */
  fetch<R extends V | undefined = V>(
    key: string,
    loader: Loader<R>,
    options: FetchOptions & { frozen: true },
  ): Promise<Frozen<Fetched<V, R>>>;
  /** See {@link memshare!Memshare.fetch}. */
  fetch<R extends V | undefined = V>(
    key: string,
    loader: Loader<R>,
    options?: FetchOptions,
  ): Promise<Fetched<V, R>>;
  /** See {@link Memshare.fetchMany}. */
  fetchMany<R extends V | undefined = V>(
    keys: readonly string[],
    loader: BatchLoader<R>,
    options: FetchOptions & { frozen: true },
  ): Promise<(Frozen<Fetched<V, R>> | undefined)[]>;
  /** See {@link Memshare.fetchMany}. */
  fetchMany<R extends V | undefined = V>(
    keys: readonly string[],
    loader: BatchLoader<R>,
    options?: FetchOptions,
  ): Promise<(Fetched<V, R> | undefined)[]>;
  /** Saves this tenant's entries. See {@link Memshare.save}. */
  save(target: SnapshotTarget, options?: Omit<SaveOptions, 'tenant'>): Promise<SaveResult>;
  /** Restores this tenant's entries, and skips any other's. See {@link Memshare.restore}. */
  restore(source: SnapshotSource, options?: Omit<RestoreOptions, 'tenant'>): Promise<RestoreResult>;
  /** This tenant's figures. */
  stats(): TenantStats;
  /** See {@link Memshare.forecast}. */
  forecast(): ForecastPoint[];
}
