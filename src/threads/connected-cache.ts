import type { Frozen } from '../frozen/frozen.js';
import type {
  CacheStats,
  Fetched,
  FetchOptions,
  Loader,
  SetOptions,
  TenantStats,
} from '../index.js';
import { DEFAULT_FETCH_SETTINGS, readFetchOptions, readSetOptions } from '../options/arguments.js';
import { checkDuration, checkFunction, checkKey, checkString } from '../support/checks.js';
import { type Call, receiveError } from './common/messages.js';
import { bytesOfSent, sendValue } from './common/values.js';
import { type ConnectedView, connectedViewOf } from './connected-view.js';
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

  /** @internal */
  constructor(connection: Connection) {
    this.#connection = connection;
  }

  /** A copy of the value, or `undefined`. */
  get(tenant: string, key: string): V | undefined {
    return this.#readsFor(tenant, key).get(tenant, key, true) as V | undefined;
  }

  /** Like `get`, but the value is frozen, and this thread's callers may be given the same object. */
  getFrozen(tenant: string, key: string): Frozen<V> | undefined {
    return this.#readsFor(tenant, key).getFrozen(tenant, key, true) as Frozen<V> | undefined;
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

  /** Copies the value at once, and resolves to whether the owner stored it. */
  async set(
    tenant: string,
    key: string,
    value: V | undefined,
    options?: SetOptions,
  ): Promise<boolean> {
    this.#readsFor(tenant, key);
    const checked = options === undefined ? options : readSetOptions(options);
    const sent = sendValue(this.#connection.codec, value, this.#connection.maxEntryBytes);
    const tagBytes = checked?.tags?.reduce((total, tag) => total + tag.length, 0) ?? 0;
    const call = { method: 'set', tenant, key, value: sent, options: checked } as const;
    return this.#call(call, key.length + bytesOfSent(sent) + tagBytes);
  }

  /** Removes the key, and resolves to whether it was there. */
  async delete(tenant: string, key: string): Promise<boolean> {
    this.#readsFor(tenant, key);
    return this.#call({ method: 'delete', tenant, key }, key.length);
  }

  /** Gives an entry a new lifetime from now, and resolves to whether it is there afterwards. */
  async touch(tenant: string, key: string, ttl: number): Promise<boolean> {
    this.#readsFor(tenant, key);
    return this.#call({ method: 'touch', tenant, key, ttl: checkDuration('ttl', ttl) }, key.length);
  }

  /** Removes one tenant's entries, or everyone's. */
  async clear(tenant?: string): Promise<void> {
    if (tenant !== undefined) checkString('tenant', tenant);
    return this.#call({ method: 'clear', tenant }, 0);
  }

  /** Removes every entry that the tenant has set with this tag so far. */
  async invalidateTag(tenant: string, tag: string): Promise<void> {
    checkString('tenant', tenant);
    return this.#call({ method: 'invalidateTag', tenant, tag }, checkString('tag', tag).length);
  }

  /** The whole cache's figures, with every thread's reads in them. `frozenBytes` is this thread's own. */
  stats(): Promise<CacheStats>;
  /** One tenant's figures. */
  stats(tenant: string): Promise<TenantStats>;
  async stats(tenant?: string): Promise<CacheStats | TenantStats> {
    if (tenant !== undefined) checkString('tenant', tenant);
    const stats = await this.#call<CacheStats | TenantStats>({ method: 'stats', tenant }, 0);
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
    const settings = options === undefined ? DEFAULT_FETCH_SETTINGS : readFetchOptions(options);
    const { signal, forceRefresh, frozen } = settings;
    if (signal?.aborted) throw signal.reason;
    if (!forceRefresh) {
      const held = frozen ? reads.getFrozen(tenant, key, false) : reads.get(tenant, key, false);
      if (held !== undefined) return held;
    }
    const value = await this.#connection.fetches.fetch(tenant, key, loader, settings);
    return frozen ? reads.freeze(value) : value;
  }

  /** A view of one tenant, to hand to code that must see no other. */
  tenant<T = V>(id: string): ConnectedView<T> {
    this.#connection.checkOpen();
    return connectedViewOf(this as unknown as ConnectedCache<T>, checkString('tenant', id));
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

  #call<T>(call: Call, payloadBytes: number): Promise<T> {
    this.#connection.checkOpen();
    return new Promise((resolve, reject) => {
      this.#connection.link.call(call, payloadBytes + (call.tenant?.length ?? 0), (answer) => {
        if (answer.type === 'result') resolve(answer.result as T);
        else reject(answer.type === 'error' ? receiveError(answer.error) : answer.error);
      });
    });
  }
}
