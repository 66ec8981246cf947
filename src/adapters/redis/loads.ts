/**
 * `fetch`, once no local copy has answered it: a read of Redis, a lease, the loader, and a write.
 *
 * `cache.fetch` runs the loads, so it is the cache that shares one among its callers, and that acts on
 * their `signal` and `timeout`. It stores nothing. The read comes before the load, so that a caller's
 * `timeout` is not spent on a Redis that hangs, and a forced caller never gets the old value.
 *
 * Redis decides whether a result is stored. This file decides whether a caller may join a load: only
 * if the key has not changed since the loader was called. While no invalidation has arrived, that
 * needs no read. After one, the caller reads the key, and joins if the load's lease is still there.
 */
import { randomBytes } from 'node:crypto';
import { performance } from 'node:perf_hooks';
import type { FetchOptions, LoadContext, Loader, Memshare } from '../../index.js';
import { onAbort } from '../../support/abort.js';
import { checkDuration } from '../../support/checks.js';
import { withCode } from '../../support/errors.js';
import type { Connection } from './connection.js';
import { type Copies, isClosedError, unlessClosed } from './copies.js';
import { decode, encode, type Names } from './format.js';
import type { Lease, Leases } from './leases.js';
import { MAX_LAG_MS } from './tracked-client.js';

/** What a read of Redis came to. */
export type Found<V> = { readonly leaseId: string | undefined } & (
  { readonly kind: 'value'; take(): V } | { readonly kind: 'absent' | 'unreadable' | 'unreachable' }
);

/** What loads need of the store. */
export interface LoadStore<V> {
  readonly cache: Memshare<V>;
  readonly names: Names;
  readonly connection: Connection;
  readonly copies: Copies<V>;
  readonly counts: { misses: number };
  readonly report: (error: unknown) => void;
  read(tenant: string, key: string): Promise<Found<V>>;
  /** Like `read`, and counts a hit or a miss. */
  getRemote(tenant: string, key: string): Promise<Found<V>>;
  change<T>(tenant: string, key: string, send: (name: string) => Promise<T>): Promise<T>;
}

interface Load {
  readonly tenant: string;
  readonly key: string;
  readonly name: string;
  /** Why the loader is called. */
  readonly reason: Exclude<Found<unknown>['kind'], 'value'> | 'forced';
  /** Until this is set, the loader has not been called, and so no change can have overtaken it. */
  hasBegun: boolean;
  /** Without one, its result is not stored. */
  lease: Lease | undefined;
  /** When the latest command was sent that found the lease in place. */
  confirmedAt: number;
}

export class Loads<V> {
  /** Keeps these loads apart from those of the cache's other users. */
  private readonly mark = `redis-load:${randomBytes(6).toString('base64url')}:`;
  /** The loads that may still store a result. A key has several if the cache took one to be hung. */
  private readonly byName = new Map<string, Load[]>();

  constructor(
    private readonly store: LoadStore<V>,
    private readonly leases: Leases,
  ) {}

  async fetch(
    tenant: string,
    key: string,
    loader: Loader<V | undefined>,
    options: FetchOptions,
  ): Promise<V | undefined> {
    const { store } = this;
    const { signal, timeout, forceRefresh } = options;
    const name = store.names.of(tenant, key);
    const running = this.byName.get(name)?.at(-1);
    const mustConfirm = running !== undefined && !this.isFitToJoin(running);
    let reason: Load['reason'] = forceRefresh ? 'forced' : 'absent';
    if (forceRefresh) {
      if (mustConfirm)
        this.forgetUnlessHeld(name, await unlessAborted(store.read(tenant, key), signal));
    } else if (running === undefined || mustConfirm || running.reason === 'forced') {
      const found = await unlessAborted(store.getRemote(tenant, key), signal);
      if (found.kind === 'value') return found.take();
      this.forgetUnlessHeld(name, found);
      reason = found.kind;
    } else {
      store.counts.misses++;
    }

    const start = (context: LoadContext): Promise<V | undefined> => {
      context.setTtl(0);
      const load = {
        tenant,
        key,
        name,
        reason,
        hasBegun: false,
        lease: undefined,
        confirmedAt: performance.now(),
      };
      return this.run(load, loader, context.signal, options.ttl ?? Infinity);
    };
    // The cache has no entry to look for. By the tags, a removal on its bus keeps callers from joining.
    const settings = {
      signal,
      timeout,
      forceRefresh: true,
      tags: store.copies.busTags(tenant, key),
    };
    return store.cache.fetch(tenant, this.mark + name, start, settings);
  }

  /** Redis has said that the key changed. */
  doubt(name: string): void {
    for (const { lease, hasBegun } of this.byName.get(name) ?? []) {
      if (lease !== undefined) lease.isInDoubt = true;
      else if (hasBegun) return this.forget(name);
    }
  }

  /** A read that was sent at `sentAt` found this lease, and no invalidation has arrived since. */
  confirm(name: string, leaseId: string | undefined, sentAt: number): void {
    if (leaseId === undefined) return;
    for (const load of this.byName.get(name) ?? []) {
      if (load.lease?.id !== leaseId) continue;
      load.lease.isInDoubt = false;
      load.confirmedAt = sentAt;
    }
  }

  /** The key's loads run on for their callers, but nobody else joins them, and they store nothing. */
  forget(name: string): void {
    const loads = this.byName.get(name);
    if (loads === undefined) return;
    this.byName.delete(name);
    for (const load of loads) this.release(load);
    unlessClosed(() => this.store.cache.local.delete(loads[0].tenant, this.mark + name));
  }

  forgetAll(start: string): void {
    for (const name of this.byName.keys()) if (name.startsWith(start)) this.forget(name);
  }

  /** A load with no lease is shared however long it takes, since the source needs that most while Redis is down. */
  private isFitToJoin({ lease, confirmedAt }: Load): boolean {
    if (lease === undefined) return true;
    if (lease.isInDoubt) return false;
    return this.store.connection.isInTouch || performance.now() < confirmedAt + MAX_LAG_MS;
  }

  private forgetUnlessHeld(name: string, { leaseId }: Found<V>): void {
    const load = this.byName.get(name)?.at(-1);
    if (load !== undefined && load.lease?.id !== leaseId && !this.isFitToJoin(load))
      this.forget(name);
  }

  private async run(
    load: Load,
    loader: Loader<V | undefined>,
    signal: AbortSignal,
    ttlMs: number,
  ): Promise<V | undefined> {
    const { cache } = this.store;
    const end = (): void => this.end(load);
    this.byName.set(load.name, [...(this.byName.get(load.name) ?? []), load]);
    // A loader that hangs never reaches `finally`.
    signal.addEventListener('abort', end);
    try {
      // After a failed read, a write would most likely make the callers wait out a second timeout.
      if (load.reason !== 'unreachable') await this.acquire(load);
      signal.throwIfAborted();
      load.hasBegun = true;
      const setTtl: LoadContext['setTtl'] = (ms, options) => {
        if (options?.sliding) refuse('sliding lifetimes');
        ttlMs = checkDuration('ttl', ms);
      };
      const value = await loader({ signal, setTtl, addTags: refuseTags });
      const bytes = value === undefined ? undefined : encode(cache, value);
      await this.commit(load, ttlMs > 0 ? bytes : undefined, ttlMs);
      // The loader's own object may have been changed during the write.
      return bytes && decode(cache, bytes);
    } finally {
      end();
    }
  }

  private async acquire(load: Load): Promise<void> {
    try {
      load.lease = await this.leases.acquire(load.name, load.reason !== 'absent');
    } catch (error) {
      if (!isClosedError(error)) this.store.report(error);
    }
    if (!this.byName.get(load.name)?.includes(load)) this.release(load);
  }

  /** A forced load that has nothing to store removes the old value. */
  private commit(
    load: Load,
    bytes: Buffer | undefined,
    ttlMs: number,
  ): Promise<unknown> | undefined {
    const { store } = this;
    const { tenant, key, lease, reason } = load;
    if (lease === undefined || (bytes === undefined && reason !== 'forced')) return undefined;
    load.lease = undefined;
    return store
      .change(tenant, key, () => this.leases.commit(lease, bytes, ttlMs))
      .catch(store.report);
  }

  private end(load: Load): void {
    const others = this.byName.get(load.name)?.filter((other) => other !== load) ?? [];
    if (others.length > 0) this.byName.set(load.name, others);
    else this.byName.delete(load.name);
    this.release(load);
  }

  /** Nobody waits for this or hears of its failure: a lease that stays keeps no load from storing. */
  private release(load: Load): void {
    if (load.lease !== undefined) this.leases.release(load.lease).catch(() => {});
    load.lease = undefined;
  }
}

function unlessAborted<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (signal === undefined) return promise;
  return new Promise((resolve, reject) => {
    if (signal.aborted) reject(signal.reason as Error);
    const stopListening = onAbort(signal, () => reject(signal.reason as Error));
    promise.finally(stopListening).then(resolve, reject);
  });
}

function refuseTags(): never {
  return refuse('tags');
}

function refuse(feature: string): never {
  throw withCode('ERR_MEMSHARE_UNKNOWN_OPTION', new TypeError(`a Redis tier has no ${feature}`));
}
