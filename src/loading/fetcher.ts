/** `fetch`: one load for each tenant and key, however many callers wait for it. */
import type { ValueCodec } from '../codec/value-codec.js';
import type { Load, Loads } from '../operations/loads.js';
import type { Reader } from '../operations/reader.js';
import type { Writer } from '../operations/writer.js';
import type { FetchOptions, Loader } from '../options/types.js';
import { tagName } from '../store/tags.js';
import type { Warnings } from '../support/user-code.js';

type Outcome = { readonly value: unknown } | { readonly error: unknown };

export interface SharedLoad extends Load {
  readonly controller: AbortController;
  readonly waiters: Set<(outcome: Outcome) => void>;
  /** The tags of all its callers, which the result is stored with. */
  readonly tags: Set<string>;
  /** The tenant's count of invalidations when it began. */
  readonly invalidations: number;
  /**
   * Its last caller was served a stale value, so it is wanted even when nobody waits. A caller that
   * does wait takes it over, or a refresh that hung could never be aborted.
   */
  isRefresh: boolean;
}

export class Fetcher {
  constructor(
    private readonly loads: Loads<SharedLoad>,
    private readonly reader: Reader,
    private readonly writer: Writer,
    private readonly codec: ValueCodec,
    private readonly warnings: Warnings,
  ) {}

  async fetch(
    tenant: string,
    key: string,
    loader: Loader<unknown>,
    options: FetchOptions,
  ): Promise<unknown> {
    const { staleWhileRevalidate, staleIfError, forceRefresh, signal } = options;
    if (signal?.aborted) throw signal.reason;
    if (!forceRefresh) {
      const stale = staleWhileRevalidate && this.reader.getStale(tenant, key, staleWhileRevalidate);
      if (stale) {
        this.join(tenant, key, loader, options, (load) => (load.isRefresh = true));
        return stale.value;
      }
      const fresh = this.reader.get(tenant, key);
      if (fresh !== undefined) return fresh;
    }

    const outcome = await this.wait(tenant, key, loader, options);
    if ('value' in outcome) return outcome.value;
    // Looked up only now, so that a value deleted during the load is not served.
    const isStaleWanted = staleIfError !== undefined && !signal?.aborted;
    const fallback = isStaleWanted ? this.reader.peek(tenant, key, staleIfError) : undefined;
    if (fallback === undefined) throw outcome.error;
    return fallback;
  }

  private wait(
    tenant: string,
    key: string,
    loader: Loader<unknown>,
    options: FetchOptions,
  ): Promise<Outcome> {
    const { signal } = options;
    return new Promise((resolve) => {
      if (signal?.aborted) return resolve({ error: signal.reason });
      this.join(tenant, key, loader, options, (load) => {
        const settle = (outcome: Outcome): void => {
          signal?.removeEventListener('abort', leave);
          resolve(outcome);
        };
        const leave = (): void => {
          settle({ error: signal!.reason });
          load.waiters.delete(settle);
          if (load.waiters.size > 0 || load.isRefresh) return;
          this.loads.forget(load);
          load.controller.abort(signal!.reason);
        };
        load.isRefresh = false;
        load.waiters.add(settle);
        signal?.addEventListener('abort', leave);
      });
    });
  }

  /** Finds or starts the key's load. `enlist` runs before a new load's loader does. */
  private join(
    tenant: string,
    key: string,
    loader: Loader<unknown>,
    options: FetchOptions,
    enlist: (load: SharedLoad) => void,
  ): void {
    const { tags = [] } = options;
    const current = this.loads.get(tenant, key);
    const load = current && this.canServe(current, tags) ? current : this.open(tenant, key);
    for (const tag of tags) {
      load.tags.add(tag);
      this.loads.watch(load, tagName(tag));
    }
    enlist(load);
    if (load !== current) void this.run(load, loader, options);
  }

  /** A load that was not watching a tag may have missed its invalidation. */
  private canServe(load: SharedLoad, tags: readonly string[]): boolean {
    if (load.invalidations === this.loads.invalidationsOf(load.tenant)) return true;
    return tags.every((tag) => load.tagNames.has(tagName(tag)));
  }

  private open(tenant: string, key: string): SharedLoad {
    const { loads } = this;
    const inheritedTagNames = this.reader.tagNames(tenant, key);
    loads.forgetKey(tenant, key);
    const load: SharedLoad = {
      tenant,
      key,
      controller: new AbortController(),
      waiters: new Set(),
      tags: new Set(),
      tagNames: new Set(),
      invalidations: loads.invalidationsOf(tenant),
      isRefresh: false,
    };
    loads.add(load);
    for (const name of inheritedTagNames) loads.watch(load, name);
    return load;
  }

  /** Never rejects: an error goes to the waiters. With none, the loader's own is dropped. */
  private async run(
    load: SharedLoad,
    loader: Loader<unknown>,
    options: FetchOptions,
  ): Promise<void> {
    try {
      const value = await loader({ signal: load.controller.signal });
      if (this.loads.forget(load)) this.save(load, value, options);
      for (const settle of load.waiters) settle({ value: this.codec.copy(value) });
    } catch (error) {
      this.loads.forget(load);
      for (const settle of load.waiters) settle({ error });
    }
  }

  private save(load: SharedLoad, value: unknown, options: FetchOptions): void {
    const { ttl, staleWhileRevalidate = 0, staleIfError = 0 } = options;
    const graceMs = Math.max(staleWhileRevalidate, staleIfError);
    try {
      this.writer.set(load.tenant, load.key, value, ttl, [...load.tags], graceMs);
    } catch (error) {
      if (load.waiters.size > 0) throw error;
      const consequence = 'The result of a refresh could not be stored, and the stale value stays';
      this.warnings.emit('MEMSHARE_REFRESH_FAILED', consequence, error);
    }
  }
}
