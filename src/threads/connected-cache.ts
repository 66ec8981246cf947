import type { Frozen } from '../values/frozen/frozen.js';
import type { CacheStats, TenantStats } from '../engine/stats.js';
import type { EntryInfo, Fetched, FetchOptions, Loader, SetOptions } from '../options/types.js';
import type { TenantView } from '../tenant-view.js';
import { DEFAULT_FETCH_SETTINGS, readFetchOptions, readSetOptions } from '../options/arguments.js';
import {
  checkDuration,
  checkFunction,
  checkKey,
  checkString,
  optional,
} from '../support/checks.js';
import { Diagnostics } from '../support/diagnostics.js';
import { type Call, receiveError, sendValue } from './common/messages.js';
import type { Connection } from './reader/connection.js';
import type { Reads } from './reader/reads.js';

/**
 * Another thread's cache. Reads answer at once, from shared memory. Writes go to the owner, in the
 * order made, and every thread sees one once its promise has resolved.
 *
 * @typeParam V - The type of the values.
 */
export class ConnectedCache<V = unknown> {
  readonly #connection: Connection;
  readonly #diagnostics = new Diagnostics(this);

  /** @internal */
  constructor(connection: Connection) {
    this.#connection = connection;
  }

  /** A copy of the value, or `undefined`. */
  get(tenant: string, key: string): V | undefined {
    const value = this.#readsFor(tenant, key).get(tenant, key, true);
    return this.#diagnostics.found(tenant, key, value as V | undefined);
  }

  /** Like `get`, but the value is frozen, and this thread's callers may be given the same object. */
  getFrozen(tenant: string, key: string): Frozen<V> | undefined {
    const value = this.#readsFor(tenant, key).getFrozen(tenant, key, true);
    return this.#diagnostics.found(tenant, key, value as Frozen<V> | undefined);
  }

  /** Like `get`, but it changes neither rank nor hit counts. */
  peek(tenant: string, key: string): V | undefined {
    return this.#readsFor(tenant, key).peek(tenant, key) as V | undefined;
  }

  /** Whether `get` would find the key. It changes neither rank nor hit counts. */
  has(tenant: string, key: string): boolean {
    return this.remainingTtl(tenant, key) !== undefined;
  }

  /** The milliseconds that an entry has left: `Infinity` with no lifetime, `undefined` if absent. */
  remainingTtl(tenant: string, key: string): number | undefined {
    return this.#readsFor(tenant, key).remainingTtl(tenant, key);
  }

  /** What the owner knows of an entry, fresh or stale, or `undefined`. It changes nothing. */
  info(tenant: string, key: string): Promise<EntryInfo | undefined> {
    return this.#call(() => {
      this.#readsFor(tenant, key);
      return { method: 'info', tenant, key };
    });
  }

  /** Copies the value at once, and resolves to whether the owner stored it. */
  set(tenant: string, key: string, value: V | undefined, options?: SetOptions): Promise<boolean> {
    return this.#call(() => {
      this.#readsFor(tenant, key);
      const checked = options === undefined ? options : readSetOptions(options);
      const sent = sendValue(this.#connection.codec, value, this.#connection.maxEntryBytes);
      return { method: 'set', tenant, key, value: sent, options: checked };
    });
  }

  /** Removes the key, and resolves to whether it was there. */
  delete(tenant: string, key: string): Promise<boolean> {
    return this.#call(() => {
      this.#readsFor(tenant, key);
      return { method: 'delete', tenant, key };
    });
  }

  /** Gives an entry a new lifetime from now, and resolves to whether it is there afterwards. */
  touch(tenant: string, key: string, ttl: number): Promise<boolean> {
    return this.#call(() => {
      this.#readsFor(tenant, key);
      return { method: 'touch', tenant, key, ttl: checkDuration('ttl', ttl) };
    });
  }

  /** Removes one tenant's entries, or everyone's. */
  clear(tenant?: string): Promise<void> {
    return this.#call(() => ({ method: 'clear', tenant: optional(tenant, checkTenant) }));
  }

  /** Removes every entry that the tenant has set with this tag so far. */
  invalidateTag(tenant: string, tag: string): Promise<void> {
    return this.#call(() => ({
      method: 'invalidateTag',
      tenant: checkTenant(tenant),
      tag: checkString('tag', tag),
    }));
  }

  /** The whole cache's figures, with every thread's reads in them. `frozenBytes` is this thread's own. */
  stats(): Promise<CacheStats>;
  /** One tenant's figures. */
  stats(tenant: string): Promise<TenantStats>;
  async stats(tenant?: string): Promise<CacheStats | TenantStats> {
    const stats = await this.#call<CacheStats | TenantStats>(() => ({
      method: 'stats',
      tenant: optional(tenant, checkTenant),
    }));
    if ('frozenBytes' in stats) stats.frozenBytes = this.#connection.reads.frozenBytes;
    return stats;
  }

  /** Like the other form of `fetch`, with the value as `getFrozen` gives it. */
  fetch<R extends V | undefined = V>(
    tenant: string,
    key: string,
    loader: Loader<R>,
    options: FetchOptions & { frozen: true },
  ): Promise<Frozen<Fetched<V, R>>>;
  /** The value, loaded and stored first if it is missing. Of all threads that ask, one runs its loader. */
  fetch<R extends V | undefined = V>(
    tenant: string,
    key: string,
    loader: Loader<R>,
    options?: FetchOptions,
  ): Promise<Fetched<V, R>>;
  async fetch(
    tenant: string,
    key: string,
    loader: Loader<unknown>,
    options?: FetchOptions,
  ): Promise<unknown> {
    const reads = this.#readsFor(tenant, key);
    checkFunction('loader', loader);
    let settings = options === undefined ? DEFAULT_FETCH_SETTINGS : readFetchOptions(options);
    const { signal, forceRefresh, frozen } = settings;
    if (signal?.aborted) throw signal.reason;
    if (!forceRefresh) {
      try {
        const held = frozen ? reads.getFrozen(tenant, key, false) : reads.get(tenant, key, false);
        if (held !== undefined) return this.#diagnostics.found(tenant, key, held);
      } catch {
        // An entry that cannot be decoded here is a miss, even if the owner can decode it.
        reads.countMiss(tenant);
        this.#diagnostics.read(tenant, key, 'miss');
        settings = { ...settings, forceRefresh: true };
      }
    }
    const value = await this.#connection.fetches.fetch(
      tenant,
      key,
      loader,
      settings,
      this.#diagnostics,
    );
    return frozen ? reads.freeze(value) : value;
  }

  /** A view of one tenant, to hand to code that must see no other. */
  tenant<T = V>(id: string): ConnectedView<T> {
    this.#connection.checkOpen();
    return viewOf(this as unknown as ConnectedCache<T>, checkString('tenant', id));
  }

  /** Disconnects this thread. Calls that were made before still finish, and any later one fails. */
  close(): void {
    this.#connection.close();
  }

  /** Disconnects at the end of a `using` block. */
  [Symbol.dispose](): void {
    this.close();
  }

  #readsFor(tenant: string, key: string): Reads {
    checkString('tenant', tenant);
    this.#connection.checkOpen();
    checkKey(key);
    return this.#connection.reads;
  }

  /** What `prepare` throws rejects. An `async` method would leave a job behind for each write of a long loop. */
  #call<T>(prepare: () => Call): Promise<T> {
    return new Promise((resolve, reject) => {
      const call = prepare();
      this.#connection.checkOpen();
      this.#connection.calls.call(call, (answer) => {
        if (answer.type === 'result') resolve(answer.result as T);
        else reject(answer.type === 'error' ? receiveError(answer.error) : answer.error);
      });
    });
  }
}

/** One tenant's part of a {@link ConnectedCache}: its methods, less the tenant, and no way to another. */
export interface ConnectedView<V = unknown> extends Pick<
  TenantView<V>,
  'id' | 'get' | 'getFrozen' | 'peek' | 'has' | 'remainingTtl' | 'fetch'
> {
  /** See {@link ConnectedCache.info}. */
  info(key: string): Promise<EntryInfo | undefined>;
  /** See {@link ConnectedCache.set}. */
  set(key: string, value: V | undefined, options?: SetOptions): Promise<boolean>;
  /** See {@link ConnectedCache.delete}. */
  delete(key: string): Promise<boolean>;
  /** See {@link ConnectedCache.touch}. */
  touch(key: string, ttl: number): Promise<boolean>;
  /** Removes this tenant's entries. */
  clear(): Promise<void>;
  /** See {@link ConnectedCache.invalidateTag}. */
  invalidateTag(tag: string): Promise<void>;
  /** This tenant's figures. */
  stats(): Promise<TenantStats>;
}

function viewOf<V>(cache: ConnectedCache<V>, id: string): ConnectedView<V> {
  return Object.freeze<ConnectedView<V>>({
    id,
    get: (key) => cache.get(id, key),
    getFrozen: (key) => cache.getFrozen(id, key),
    peek: (key) => cache.peek(id, key),
    has: (key) => cache.has(id, key),
    remainingTtl: (key) => cache.remainingTtl(id, key),
    info: (key) => cache.info(id, key),
    set: (key, value, options) => cache.set(id, key, value, options),
    delete: (key) => cache.delete(id, key),
    touch: (key, ttl) => cache.touch(id, key, ttl),
    clear: () => cache.clear(id),
    invalidateTag: (tag) => cache.invalidateTag(id, tag),
    fetch: (key: string, loader: Loader<never>, options?: FetchOptions) =>
      cache.fetch(id, key, loader, options),
    stats: () => cache.stats(id),
  });
}

function checkTenant(tenant: unknown): string {
  return checkString('tenant', tenant);
}
