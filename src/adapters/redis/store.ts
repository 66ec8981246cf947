/**
 * Reads and writes across both tiers, and the one rule that keeps them in agreement.
 *
 * A read is current from its start until its key changes. Only a current one may be joined by later
 * callers, and only a current one may leave a local copy. Each change, whether this process's own or
 * an invalidation, drops the copy and ends the current read. A reply that crosses a change thus goes to
 * the callers who asked before it, and no further. `loads.ts` has the same rule for loads.
 *
 * Only a read leaves a local copy, so a process spends no memory on values that it only writes.
 */
import { performance } from 'node:perf_hooks';
import type { Memshare } from '../../index.js';
import * as commands from './commands.js';
import { Connection } from './connection.js';
import { Copies, isClosedError, unlessClosed } from './copies.js';
import { duplicatorOf } from './duplicate.js';
import { codeOf } from './error-replies.js';
import { decode, encode, Names } from './format.js';
import { Leases } from './leases.js';
import { type Found, Loads, type LoadStore } from './loads.js';
import type { Settings } from './options.js';
import { MAX_LAG_MS } from './tracked-client.js';
import type { RedisTierClient } from './types.js';

interface Read<V> {
  readonly sentAt: number;
  readonly found: Promise<Found<V>>;
}

export class Store<V> implements LoadStore<V> {
  readonly counts = { localHits: 0, remoteHits: 0, misses: 0, invalidations: 0 };
  readonly names: Names;
  readonly connection: Connection;
  readonly loads: Loads<V>;
  readonly copies: Copies<V>;
  /** The current reads, by name. */
  private readonly reads = new Map<string, Read<V>>();

  constructor(
    readonly cache: Memshare<V>,
    client: RedisTierClient,
    private readonly settings: Settings,
    readonly report: (error: unknown) => void,
  ) {
    this.names = new Names(settings.prefix);
    this.copies = new Copies(cache, this.names);
    const duplicate = duplicatorOf(client, this.names.start);
    this.connection = new Connection(duplicate, settings.timeoutMs, {
      onInvalidate: (name) => this.invalidate(name),
      onGap: () => this.forgetAll(),
      onError: report,
    });
    this.loads = new Loads(this, new Leases(this.connection, report));
  }

  getLocal(tenant: string, key: string): V | undefined {
    if (!this.connection.isInTouch) return undefined;
    try {
      const value = this.copies.get(tenant, key);
      if (value !== undefined) this.counts.localHits++;
      return value;
    } catch (error) {
      if (isClosedError(error)) throw error;
      // The copy cannot be decoded any more. The read of Redis reports that, if it is still so.
      this.copies.drop(tenant, key);
      return undefined;
    }
  }

  async getRemote(tenant: string, key: string): Promise<Found<V>> {
    const found = await this.read(tenant, key);
    this.counts[found.kind === 'value' ? 'remoteHits' : 'misses']++;
    return found;
  }

  read(tenant: string, key: string): Promise<Found<V>> {
    const name = this.names.of(tenant, key);
    const read = this.reads.get(name);
    // An old read is like a local copy: the invalidation that ends it may be held up.
    const mayJoin =
      read && (this.connection.isInTouch || performance.now() < read.sentAt + MAX_LAG_MS);
    return mayJoin ? read.found : this.startRead(tenant, key, name);
  }

  async set(tenant: string, key: string, value: V, ttlMs: number): Promise<void> {
    const bytes = encode(this.cache, value);
    await this.change(tenant, key, (name) =>
      this.connection.write(name, ['SET', name, bytes, ...commands.lifetimeOf(ttlMs)]),
    );
  }

  async delete(tenant: string, key: string): Promise<boolean> {
    try {
      return await this.change(tenant, key, (name) => commands.remove(this.connection, name));
    } finally {
      unlessClosed(() => this.copies.dropEverywhere(tenant, key));
    }
  }

  async clear(tenant: string): Promise<void> {
    const { names, connection } = this;
    const remove = async (name: string): Promise<void> => {
      const key = names.parse(name)?.key;
      if (key === undefined) return;
      await this.change(tenant, key, () => connection.write(name, ['UNLINK', name]));
    };
    this.forgetAll(tenant);
    try {
      await commands.scan(connection, names.patternOf(tenant), remove);
    } finally {
      this.forgetAll(tenant);
      unlessClosed(() => this.copies.dropEverywhere(tenant));
    }
  }

  /**
   * Forgets the key before, so that no later caller joins an earlier read or load, and after, so that
   * no read from meanwhile stands. A change that fails may still have reached Redis.
   */
  async change<T>(tenant: string, key: string, send: (name: string) => Promise<T>): Promise<T> {
    const name = this.names.of(tenant, key);
    const forget = (): void => {
      this.loads.forget(name);
      this.forgetValue(tenant, key, name);
    };
    forget();
    try {
      return await send(name);
    } finally {
      forget();
    }
  }

  close(): Promise<void> {
    this.forgetAll();
    return this.connection.close();
  }

  private startRead(tenant: string, key: string, name: string): Promise<Found<V>> {
    const { connection, reads } = this;
    const isTracked = connection.isIntact;
    const sentAt = performance.now();
    const end = (): boolean => reads.get(name)?.found === found && reads.delete(name);
    const found: Promise<Found<V>> = commands.read(connection, name).then(
      ({ leaseId, value, remainingMs }): Found<V> => {
        const isCurrent = end();
        if (isCurrent) this.loads.confirm(name, leaseId, sentAt);
        if (value === undefined) return { kind: 'absent', leaseId };
        // Redis counted from some moment after `sentAt`, so the copy ends no later than the key.
        const lifeMs = Math.min(remainingMs, this.settings.localTtlMs);
        const ttlMs =
          isCurrent && isTracked ? Math.floor(lifeMs - (performance.now() - sentAt)) : 0;
        const take = this.accept(tenant, key, value, ttlMs);
        return take ? { kind: 'value', leaseId, take } : { kind: 'unreadable', leaseId };
      },
      (error: Error) => {
        end();
        this.report(error);
        return {
          kind: codeOf(error) === 'WRONGTYPE' ? 'unreadable' : 'unreachable',
          leaseId: undefined,
        };
      },
    );
    reads.set(name, { sentAt, found });
    return found;
  }

  /** Decodes a value and keeps its copy. Returns what gives each caller its own, if it is readable. */
  private accept(tenant: string, key: string, bytes: Buffer, ttlMs: number): (() => V) | undefined {
    let values: V[];
    try {
      values = [decode(this.cache, bytes)];
    } catch (error) {
      if (isClosedError(error)) throw error;
      this.report(error);
      return undefined;
    }
    if (ttlMs > 0) this.copies.keep(tenant, key, values[0], ttlMs);
    // The first caller takes the value that has been decoded already.
    return () => (values.length > 0 ? values.pop()! : decode(this.cache, bytes));
  }

  private invalidate(name: string | null): void {
    this.counts.invalidations++;
    if (name === null) return this.forgetAll();
    const parts = this.names.parse(name);
    if (parts === undefined) return;
    this.loads.doubt(name);
    this.forgetValue(parts.tenant, parts.key, name);
  }

  /** Drops the key's local copy, and ends its current read. */
  private forgetValue(tenant: string, key: string, name: string): void {
    this.reads.delete(name);
    unlessClosed(() => this.copies.drop(tenant, key));
  }

  private forgetAll(tenant?: string): void {
    const start = tenant === undefined ? '' : this.names.of(tenant, '');
    for (const name of this.reads.keys()) if (name.startsWith(start)) this.reads.delete(name);
    this.loads.forgetAll(start);
    unlessClosed(() => this.copies.dropAll(tenant));
  }
}
