import { inspect, type InspectOptions } from 'node:util';
import { Engine, type SharedMemory } from './engine/engine.js';
import type { ForecastPoint } from './engine/arbiter/forecast/tally.js';
import type { Frozen } from './values/frozen/frozen.js';
import { Fetcher } from './loading/fetcher.js';
import type { Origin } from './engine/operations/write-listeners.js';
import type { Removal } from './options/bus.js';
import {
  checkStrings,
  DEFAULT_FETCH_SETTINGS,
  prefixOf,
  readFetchOptions,
  readSetOptions,
} from './options/arguments.js';
import { checkSharing, parseCapacity, resolveSettings, type Settings } from './options/settings.js';
import type {
  BatchLoader,
  EntryInfo,
  Fetched,
  FetchOptions,
  InvalidateListener,
  IterationOptions,
  Loader,
  MemshareOptions,
  SetOptions,
  TenantOptions,
} from './options/types.js';
import type { SharingPolicy } from './policies/sharing/sharing-policy.js';
import { Snapshots } from './snapshot/index.js';
import type {
  RestoreOptions,
  RestoreResult,
  SaveOptions,
  SaveResult,
  SnapshotSource,
  SnapshotTarget,
} from './snapshot/types.js';
import { type CacheStats, cacheStats, type TenantStats, tenantStats } from './engine/stats.js';
import { checkDuration, checkFunction, checkKey, checkString } from './support/checks.js';
import { INTERNALS } from './support/internals-key.js';
import { closedError, forecastOffError } from './support/errors.js';
import type { Size } from './support/size.js';
import { Diagnostics } from './support/diagnostics.js';
import { checkNoReentry, strategies } from './support/user-code.js';
import type { TenantView } from './tenant-view.js';
import { ReaderServer } from './threads/owner/reader-server.js';
import { SharedStore } from './threads/owner/shared-store.js';

// prettier-ignore
const MAIN_FIGURES = [
  'capacity', 'bytes', 'entries', 'tenants', 'hits', 'misses', 'hitRate', 'evictions', 'loading',
  'loadFailures', 'bus',
] as const;

/** The methods of {@link Memshare.local}. */
export type LocalChanges<V = unknown> = Pick<
  Memshare<V>,
  'set' | 'delete' | 'touch' | 'invalidateTag' | 'clear'
>;

/**
 * A cache in which many tenants share one fixed budget of memory, off the JavaScript heap. Values go
 * in and come out as copies.
 *
 * @typeParam V - The type of the values.
 */
export class Memshare<V = unknown> {
  #engine: Engine | undefined;
  readonly #diagnostics = new Diagnostics(this);
  // What is built on the engine exists only once it is used.
  #fetcher: Fetcher | undefined;
  #snapshots: Snapshots | undefined;
  #server: ReaderServer | undefined;
  #local: LocalChanges<V> | undefined;

  /** Opens a cache. Its memory is allocated as it fills. */
  constructor(options: MemshareOptions) {
    const settings = resolveSettings(options);
    const { shareAs, bus } = settings;
    checkNoReentry();
    const engine = (this.#engine = new Engine(
      settings,
      shareAs === undefined ? undefined : this.#sharedMemory(settings),
    ));
    try {
      if (shareAs !== undefined)
        this.#server = new ReaderServer(shareAs, engine, this.#openFetcher(), this);
      if (bus !== undefined) engine.join(bus);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** A copy of the value, or `undefined`. It never returns an expired value. */
  get(tenant: string, key: string): V | undefined {
    const engine = this.#forKey(tenant, key);
    const value = engine.read(tenant, key, 0, engine.reader);
    return this.#diagnostics.found(tenant, key, value as V | undefined);
  }

  /**
   * Like `get`, but the value is frozen at every depth, and callers may be given the same object. A
   * `Date`, `Map`, `Set`, bytes or an instance of one of `types` cannot be frozen: do not change one.
   */
  getFrozen(tenant: string, key: string): Frozen<V> | undefined {
    const engine = this.#forKey(tenant, key);
    const value = engine.read(tenant, key, 0, engine.frozenReader);
    return this.#diagnostics.found(tenant, key, value as Frozen<V> | undefined);
  }

  /**
   * Stores a copy of the value, and returns whether it did. After `false` the key is absent, and
   * `onReject` has been told why.
   */
  set(tenant: string, key: string, value: V | undefined, options?: SetOptions): boolean {
    return this.#set(tenant, key, value, options, 'call');
  }

  /** Removes the key, and returns whether it was there. */
  delete(tenant: string, key: string): boolean {
    return this.#delete(tenant, key, 'call');
  }

  /** Whether `get` would find the key. It changes neither rank nor hit counts. */
  has(tenant: string, key: string): boolean {
    return this.#forKey(tenant, key).run(({ reader }) => reader.has(tenant, key));
  }

  /** Like `get`, but it changes neither rank nor hit counts. */
  peek(tenant: string, key: string): V | undefined {
    return this.#forKey(tenant, key).run(({ reader }) => reader.peek(tenant, key)) as V | undefined;
  }

  /**
   * Gives an entry a new lifetime from now, and makes it recently used. Returns whether the entry is
   * there afterwards: a lifetime of zero or less removes it.
   */
  touch(tenant: string, key: string, ttl: number): boolean {
    return this.#touch(tenant, key, ttl, 'call');
  }

  /** The milliseconds that an entry has left: `Infinity` with no lifetime, `undefined` if absent. */
  remainingTtl(tenant: string, key: string): number | undefined {
    return this.#forKey(tenant, key).run(({ reader }) => reader.remainingTtl(tenant, key));
  }

  /** What is known of an entry, fresh or stale, or `undefined`. It changes nothing, and decodes no value. */
  info(tenant: string, key: string): EntryInfo | undefined {
    checkKey(key);
    return this.#counted(checkString('tenant', tenant)).run(({ reader }) =>
      reader.info(tenant, key),
    );
  }

  /** Removes one tenant's entries, or everyone's. Settings and counters stay. */
  clear(tenant?: string): void {
    this.#clear(tenant, 'call');
  }

  /**
   * A tenant's keys, in no particular order. The cache may change meanwhile: each entry that stays
   * throughout is yielded exactly once. It takes time in proportion to the whole cache.
   */
  keys(tenant: string, options: IterationOptions = {}): IterableIterator<string> {
    const { reader } = this.#forTenant(tenant);
    return reader.scan(tenant, prefixOf(options), (key) =>
      this.has(tenant, key) ? key : undefined,
    );
  }

  /** Like `keys`, with each key's value. It changes neither rank nor hit counts. */
  entries(
    tenant: string,
    options: IterationOptions = {},
  ): IterableIterator<[key: string, value: V]> {
    const { reader } = this.#forTenant(tenant);
    return reader.scan(tenant, prefixOf(options), (key): [string, V] | undefined => {
      const value = this.peek(tenant, key);
      return value === undefined ? undefined : [key, value];
    });
  }

  /** Removes, in constant time, every entry that the tenant has set with this tag so far. */
  invalidateTag(tenant: string, tag: string): void {
    this.#invalidateTag(tenant, tag, 'call');
  }

  /**
   * Tells `listener` of each `invalidateTag` of this tenant, and with `undefined` of each time that it is
   * cleared, here or through the bus, even if it held nothing. Call the result to stop listening.
   */
  onInvalidate(tenant: string, listener: InvalidateListener): () => void {
    return this.#forTenant(tenant).removals.watch(tenant, checkFunction('listener', listener));
  }

  /**
   * The same changes, for this process alone: none travels on the bus. An adapter makes its own housekeeping
   * through these, so they count in neither `deletes` nor `invalidations`, and `onInvalidate` is not told.
   */
  get local(): LocalChanges<V> {
    return (this.#local ??= Object.freeze<LocalChanges<V>>({
      set: (tenant, key, value, options) => this.#set(tenant, key, value, options, 'local'),
      delete: (tenant, key) => this.#delete(tenant, key, 'local'),
      touch: (tenant, key, ttl) => this.#touch(tenant, key, ttl, 'local'),
      invalidateTag: (tenant, tag) => this.#invalidateTag(tenant, tag, 'local'),
      clear: (tenant) => this.#clear(tenant, 'local'),
    }));
  }

  /** Like the other form of `fetch`, with the value as `getFrozen` gives it. */
  fetch<R extends V | undefined = V>(
    tenant: string,
    key: string,
    loader: Loader<R>,
    options: FetchOptions & { frozen: true },
  ): Promise<Frozen<Fetched<V, R>>>;
  /**
   * The value, loaded and stored first if it is missing. Callers of the same tenant and key share
   * one load, and each gets its own copy of the result.
   */
  fetch<R extends V | undefined = V>(
    tenant: string,
    key: string,
    loader: Loader<R>,
    options?: FetchOptions,
  ): Promise<Fetched<V, R>>;
  fetch(
    tenant: string,
    key: string,
    loader: Loader<unknown>,
    options?: FetchOptions,
  ): Promise<unknown> {
    // An `async` method would do the same, but take three more turns of the microtask queue for a miss.
    try {
      this.#forKey(tenant, key);
      const settings = options === undefined ? DEFAULT_FETCH_SETTINGS : readFetchOptions(options);
      checkFunction('loader', loader);
      return this.#openFetcher().fetch(tenant, key, loader, settings, this.#diagnostics);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Like the other form of `fetchMany`, with each value as `getFrozen` gives it. */
  fetchMany<R extends V | undefined = V>(
    tenant: string,
    keys: readonly string[],
    loader: BatchLoader<R>,
    options: FetchOptions & { frozen: true },
  ): Promise<(Frozen<Fetched<V, R>> | undefined)[]>;
  /**
   * Like `fetch`, for several keys at once. The values are in the order of `keys`. The loader is
   * called at most once, with the keys that are missing and that no other load has under way.
   */
  fetchMany<R extends V | undefined = V>(
    tenant: string,
    keys: readonly string[],
    loader: BatchLoader<R>,
    options?: FetchOptions,
  ): Promise<(Fetched<V, R> | undefined)[]>;
  async fetchMany(
    tenant: string,
    keys: readonly string[],
    loader: BatchLoader<unknown>,
    options: FetchOptions = {},
  ): Promise<unknown[]> {
    this.#forTenant(tenant);
    const checkedKeys = checkStrings('keys', keys);
    checkFunction('loader', loader);
    const settings = readFetchOptions(options);
    return this.#openFetcher().fetchMany(tenant, checkedKeys, loader, settings, this.#diagnostics);
  }

  /**
   * A value as bytes that any cache with the same `types` or `codec` can read, in any process and in
   * every later release.
   */
  serialize(value: V): Uint8Array {
    return this.#open().codec.serialize(value);
  }

  /** The value that `serialize` made these bytes from. Any other bytes throw. */
  deserialize(bytes: Uint8Array): V {
    return this.#open().codec.deserialize(bytes) as V;
  }

  /**
   * Writes a snapshot of the entries, in slices, while the cache goes on serving. A file is replaced
   * atomically, and only its owner can read it. It waits for any restore that is under way.
   */
  async save(target: SnapshotTarget, options?: SaveOptions): Promise<SaveResult> {
    return this.#forSnapshot().save(target, options);
  }

  /**
   * Adds the entries of a snapshot, in slices, while the cache goes on serving. A key that is present
   * stays, and any change made meanwhile wins. What was deleted after the save comes back.
   */
  async restore(source: SnapshotSource, options?: RestoreOptions): Promise<RestoreResult> {
    return this.#forSnapshot().restore(source, options);
  }

  /** A view of one tenant, to hand to code that must see no other. */
  tenant<T = V>(id: string): TenantView<T> {
    this.#forTenant(id);
    return viewOf(this as unknown as Memshare<T>, id);
  }

  /** The ids of the tenants that are configured or hold something. */
  tenants(): string[] {
    return this.#open().store.tenants.ids();
  }

  /** Changes the given settings of a tenant, and leaves the others. A lower `limit` evicts at once. */
  configureTenant(id: string, options: TenantOptions): void {
    this.#forTenant(id).run(({ admin }) => admin.configureTenant(id, options));
  }

  /** Removes a tenant's entries, settings and counters, and returns whether it was there. */
  removeTenant(id: string): boolean {
    return remove(this.#counted(checkString('tenant', id)), { kind: 'tenant', tenant: id }, 'call');
  }

  /** Changes how memory is divided, and starts `averageTarget` afresh. Every entry stays. */
  setSharing(policy: SharingPolicy): void {
    this.#open().run(({ admin }) => admin.setSharing(checkSharing(policy)));
  }

  /**
   * Changes the capacity. Growing keeps every entry. Shrinking evicts by the policy and gives memory
   * back, in slices after this returns; in `'inline'` mode, before it returns.
   */
  resize(capacity: Size): void {
    this.#open().run(({ admin, codec, frozenReader }) => {
      const capacityBytes = parseCapacity(capacity);
      admin.resize(capacityBytes);
      codec.resize(capacityBytes);
      frozenReader.afterResize();
      this.#server?.afterResize();
    });
  }

  /** The whole cache's figures. */
  stats(): CacheStats;
  /** One tenant's figures. */
  stats(tenant: string): TenantStats;
  stats(tenant?: string): CacheStats | TenantStats {
    return this.#counted(tenant).run((engine) => {
      const loading = this.#fetcher?.runner.loads.callsUnderWay(tenant) ?? 0;
      return tenant === undefined
        ? cacheStats(engine, loading)
        : tenantStats(engine, tenant, loading);
    });
  }

  /**
   * The hit rate to expect with a quarter, a half, one, two and four times the capacity, or for a
   * tenant with those multiples of what it holds on average. It covers the reads since the cache
   * opened or last had `resize` or `setSharing`, and is empty until there are enough of them.
   * Without the option `forecast` it throws an error with the code `ERR_MEMSHARE_FORECAST_OFF`.
   */
  forecast(tenant?: string): ForecastPoint[] {
    return this.#counted(tenant).run(({ arbiter: { forecaster } }) => {
      if (forecaster === undefined) throw forecastOffError();
      return tenant === undefined ? forecaster.ofCache() : forecaster.ofTenant(tenant);
    });
  }

  /** Releases the memory, timers, worker and bus, ends saves and restores, and tells no listener. Any other method then throws. */
  close(): void {
    if (this.#engine === undefined) return;
    const engine = this.#open();
    this.#server?.close();
    engine.close();
    this.#snapshots?.close();
    this.#engine = this.#fetcher = this.#snapshots = this.#server = undefined;
  }

  /** Closes the cache at the end of a `using` block. */
  [Symbol.dispose](): void {
    this.close();
  }

  /**
   * What `console.log` shows: the main figures, and no key or value.
   *
   * @internal
   */
  [inspect.custom](depth: number, options: InspectOptions): string {
    if (this.#engine === undefined) return 'Memshare <closed>';
    if (depth < 0 || strategies.running > 0) return '[Memshare]';
    const all = { ...this.stats(), tenants: this.tenants().length };
    const shown = MAIN_FIGURES.filter((name) => name in all);
    const figures = Object.fromEntries(shown.map((name) => [name, all[name]]));
    return `Memshare ${inspect(figures, { ...options, depth })}`;
  }

  /** @internal */
  [INTERNALS](): { engine: Engine; fetcher: Fetcher; server: ReaderServer | undefined } {
    const engine = this.#open();
    return { engine, fetcher: this.#openFetcher(), server: this.#server };
  }

  #set(
    tenant: string,
    key: string,
    value: unknown,
    options: SetOptions | undefined,
    origin: Origin,
  ): boolean {
    const engine = this.#forKey(tenant, key);
    const checked = options === undefined ? options : readSetOptions(options);
    return engine.set(tenant, key, value, checked, origin);
  }

  #delete(tenant: string, key: string, origin: Origin): boolean {
    return remove(this.#forKey(tenant, key), { kind: 'key', tenant, key }, origin);
  }

  #touch(tenant: string, key: string, ttl: number, origin: Origin): boolean {
    const engine = this.#forKey(tenant, key);
    if (checkDuration('ttl', ttl) > 0)
      return engine.run(({ writer }) => writer.touch(tenant, key, ttl));
    this.#delete(tenant, key, origin);
    return false;
  }

  #invalidateTag(tenant: string, tag: string, origin: Origin): void {
    remove(this.#forTenant(tenant), { kind: 'tag', tenant, tag: checkString('tag', tag) }, origin);
  }

  #clear(tenant: string | undefined, origin: Origin): void {
    const removal: Removal = tenant === undefined ? { kind: 'all' } : { kind: 'clear', tenant };
    remove(this.#counted(tenant), removal, origin);
  }

  #sharedMemory(settings: Settings): SharedMemory {
    return {
      newStore: (log, hashKey, warnings) => new SharedStore(log, settings, hashKey, warnings),
      beforeOperation: () => this.#server?.catchUp(),
    };
  }

  #openFetcher(): Fetcher {
    return (this.#fetcher ??= new Fetcher(this.#open()));
  }

  #open(): Engine {
    const engine = this.#engine;
    if (engine === undefined) throw closedError();
    checkNoReentry();
    return engine;
  }

  /** For a call that shows or resets counters, which must first hear of other threads' reads. */
  #counted(tenant: string | undefined): Engine {
    const engine = tenant === undefined ? this.#open() : this.#forTenant(tenant);
    this.#server?.takeInReads();
    return engine;
  }

  #forSnapshot(): Snapshots {
    const engine = this.#open();
    return (this.#snapshots ??= new Snapshots(engine));
  }

  #forTenant(tenant: string): Engine {
    checkString('tenant', tenant);
    return this.#open();
  }

  #forKey(tenant: string, key: string): Engine {
    const engine = this.#forTenant(tenant);
    checkKey(key);
    return engine;
  }
}

function remove(engine: Engine, removal: Removal, origin: Origin): boolean {
  return engine.run(({ removals }) => removals.apply(removal, origin));
}

/** The cache is held only by the closures, so nothing can be read off the view to reach it. */
function viewOf<V>(cache: Memshare<V>, id: string): TenantView<V> {
  return Object.freeze<TenantView<V>>({
    id,
    get: (key) => cache.get(id, key),
    getFrozen: (key) => cache.getFrozen(id, key),
    set: (key, value, options) => cache.set(id, key, value, options),
    delete: (key) => cache.delete(id, key),
    has: (key) => cache.has(id, key),
    peek: (key) => cache.peek(id, key),
    touch: (key, ttl) => cache.touch(id, key, ttl),
    remainingTtl: (key) => cache.remainingTtl(id, key),
    info: (key) => cache.info(id, key),
    local: Object.freeze<TenantView<V>['local']>({
      set: (key, value, options) => cache.local.set(id, key, value, options),
      delete: (key) => cache.local.delete(id, key),
      touch: (key, ttl) => cache.local.touch(id, key, ttl),
      invalidateTag: (tag) => cache.local.invalidateTag(id, tag),
      clear: () => cache.local.clear(id),
    }),
    clear: () => cache.clear(id),
    keys: (options) => cache.keys(id, options),
    entries: (options) => cache.entries(id, options),
    invalidateTag: (tag) => cache.invalidateTag(id, tag),
    fetch: (key: string, loader: Loader<never>, options?: FetchOptions) =>
      cache.fetch(id, key, loader, options),
    fetchMany: (keys: readonly string[], loader: BatchLoader<never>, options?: FetchOptions) =>
      cache.fetchMany(id, keys, loader, options),
    save: (target, options) => cache.save(target, { ...options, tenant: id }),
    restore: (source, options) => cache.restore(source, { ...options, tenant: id }),
    stats: () => cache.stats(id),
    forecast: () => cache.forecast(id),
  });
}
