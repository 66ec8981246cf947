/**
 * The store follows Keyv 5's contract, with relative lifetimes, and Keyv 6 bridges such stores. Keyv 6
 * sends bare keys, so the store keeps namespaces apart itself: a key is stored behind its namespace,
 * and carries a tag for it, which lets `clear` take constant time.
 */
/* eslint-disable @typescript-eslint/require-await -- Keyv expects promises, and errors as rejections. */
import type { Memshare, TenantView } from '../../index.js';
import { checkMethods, checkOptions, checkString } from '../../support/checks.js';

/** For results on which the types of Keyv 5 and 6 disagree, with each other or with Keyv's behaviour. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any
type Untyped = any;

/** The options of a {@link KeyvMemshare}. */
export interface KeyvMemshareOptions {
  /** The tenant that holds the entries. Default: `'keyv'`. */
  tenant?: string;
}

/**
 * Keeps a Keyv instance's entries in one tenant of a cache. Keyv writes its namespace into its store,
 * so give each Keyv instance a store of its own; any number of stores can share a cache and a tenant.
 */
export class KeyvMemshare {
  /** Keyv 5 reads `url`, and offers `iterator()` only if it names a database that Keyv knows. */
  readonly opts: Record<string, string> = { url: 'memshare:iterable-like-redis' };

  readonly #tenant: TenantView;
  #namespace: string | undefined = undefined;
  #prefix = prefixFor(undefined);
  #isUnderKeyv6 = false;

  /** Makes a store on a cache, which stays the caller's to close. */
  constructor(cache: Memshare, options: KeyvMemshareOptions = {}) {
    checkMethods('cache', cache, ['tenant'], 'a Memshare');
    checkOptions('options', options, ['tenant']);
    const { tenant = 'keyv' } = options;
    this.#tenant = cache.tenant(tenant);
  }

  /** The namespace that every method works in. Keyv sets it. */
  get namespace(): string | undefined {
    return this.#namespace;
  }

  /** Moves the store to another namespace. Entries stay where they are. */
  set namespace(namespace: string | undefined) {
    this.#prefix = prefixFor(namespace);
    this.#namespace = namespace;
  }

  /** Declares none, so that Keyv 6 sends relative lifetimes. Only Keyv 6 reads this, which identifies it. */
  get capabilities(): undefined {
    this.#isUnderKeyv6 = true;
    return undefined;
  }

  /** The value, or `undefined`. */
  async get<Value>(key: string): Promise<Value | undefined> {
    return this.#tenant.get(this.#locate(key)) as Value | undefined;
  }

  /** Like `get`, for each key. */
  async getMany<Value>(keys: string[]): Promise<(Value | undefined)[]> {
    return Promise.all(keys.map((key) => this.get<Value>(key)));
  }

  /** Whether the key is there. */
  async has(key: string): Promise<boolean> {
    return this.#tenant.has(this.#locate(key));
  }

  /** Like `has`, for each key. */
  async hasMany(keys: string[]): Promise<boolean[]> {
    return Promise.all(keys.map((key) => this.has(key)));
  }

  /**
   * Stores the value, and tells whether the cache took it. With a `ttl` of 0, or none, the entry has no
   * lifetime, whatever the cache's default: Keyv sends both alike. If it fails in any way, the key is absent.
   */
  async set(key: string, value: unknown, ttl?: number): Promise<boolean> {
    const options = { ttl: ttl || Infinity, sliding: false, tags: [this.#prefix] };
    const located = this.#locate(key);
    try {
      return this.#tenant.set(located, value, options);
    } catch (error) {
      // Keyv reports an error as `false`, like a refusal, and its caller goes on as if the old value were gone.
      this.#dropOldValue(located);
      throw error;
    }
  }

  /** Like `set`, for each entry. It resolves to one boolean for each. */
  async setMany(entries: { key: string; value: unknown; ttl?: number }[]): Promise<Untyped> {
    try {
      return await Promise.all(entries.map(({ key, value, ttl }) => this.set(key, value, ttl)));
    } catch (error) {
      // After one error, Keyv reports `false` for every entry.
      await Promise.allSettled(
        entries.map(async ({ key }) => this.#dropOldValue(this.#locate(key))),
      );
      throw error;
    }
  }

  /** Removes the key, and tells whether it was there. */
  async delete(key: string): Promise<boolean> {
    return this.#tenant.delete(this.#locate(key));
  }

  /** Removes the keys. Keyv 6 is told whether each was there, and Keyv 5 whether all were. */
  async deleteMany(keys: string[]): Promise<Untyped> {
    const wereThere = await Promise.all(keys.map((key) => this.delete(key)));
    return this.#isUnderKeyv6 ? wereThere : wereThere.every(Boolean);
  }

  /** Removes this namespace's entries in constant time, and spares the tenant's others. */
  async clear(): Promise<void> {
    this.#tenant.invalidateTag(this.#prefix);
  }

  /** This namespace's keys and values. It takes time in proportion to the whole cache. */
  async *iterator<Value>(): AsyncGenerator<[key: string, value: Awaited<Value>], void> {
    const prefix = this.#prefix;
    for (const [key, value] of this.#tenant.entries({ prefix })) {
      yield [key.slice(prefix.length), value as Awaited<Value>];
    }
  }

  /** Keyv listens here for a connection's errors. This store has no connection, and so no events. */
  on(): this {
    return this;
  }

  /** Not `delete`: after a failed `set`, the key should go elsewhere only if the bus has `sets`. */
  #dropOldValue(located: string): void {
    this.#tenant.set(located, undefined);
  }

  #locate(key: string): string {
    return this.#prefix + checkString('key', key);
  }
}

/** Quoted, so that no namespace's prefix is the start of another's. */
function prefixFor(namespace: string | undefined): string {
  return `keyv:${JSON.stringify(checkString('namespace', namespace ?? ''))}:`;
}
