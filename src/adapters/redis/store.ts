/**
 * Reads and writes across both tiers, and the one rule that keeps them in agreement.
 *
 * A read or a load is current from its start until its key changes. Only a current one may be joined
 * by later callers, and only a current one may leave its result behind. `forget` is how a change is
 * told, whether it is this process's own or an invalidation: it drops the local copy and ends whatever
 * was current. A reply that crosses a change thus goes to the callers who asked before it, and no further.
 *
 * Only a read leaves a local copy, because Redis tracks the keys that a connection has read, not
 * those that it has written.
 */
import { performance } from 'node:perf_hooks';
import type { Memshare } from '../../index.js';
import * as commands from './commands.js';
import { Connection } from './connection.js';
import { Copies } from './copies.js';
import type { Duplicate } from './duplicate.js';
import { decode, encode, Names } from './format.js';
import type { Load } from './load.js';
import type { Settings } from './options.js';

/** What a read of Redis came to. */
export type Found<V> = { take(): V } | 'absent' | 'unreadable' | 'unreachable';

export class Store<V> {
  readonly counts = { localHits: 0, remoteHits: 0, misses: 0, invalidations: 0 };
  readonly names: Names;
  readonly connection: Connection;
  /** The current loads and reads, by name. */
  readonly loads = new Map<string, Load<Buffer | undefined>>();
  private readonly reads = new Map<string, Promise<Found<V>>>();
  private readonly copies: Copies<V>;

  constructor(
    readonly cache: Memshare<V>,
    duplicate: (previous?: Duplicate) => Duplicate,
    private readonly settings: Settings,
    readonly report: (error: unknown) => void,
  ) {
    this.names = new Names(settings.prefix);
    this.copies = new Copies(cache);
    this.connection = new Connection(duplicate, settings.timeoutMs, {
      onInvalidate: (name) => this.invalidate(name),
      onGap: () => this.forgetAll(),
      onError: report,
    });
  }

  getLocal(tenant: string, key: string): V | undefined {
    if (!this.connection.isTrusted) return undefined;
    const value = this.copies.get(tenant, key);
    if (value !== undefined) this.counts.localHits++;
    return value;
  }

  async getRemote(tenant: string, key: string): Promise<Found<V>> {
    const name = this.names.of(tenant, key);
    const found = await (this.reads.get(name) ?? this.startRead(tenant, key, name));
    this.counts[typeof found === 'string' ? 'misses' : 'remoteHits']++;
    return found;
  }

  async set(tenant: string, key: string, value: V, ttlMs: number): Promise<void> {
    const bytes = encode(this.cache, value);
    await this.change(tenant, key, (name) =>
      commands.write(this.connection, name, bytes, { ttlMs }),
    );
  }

  delete(tenant: string, key: string): Promise<boolean> {
    return this.change(tenant, key, (name) => commands.remove(this.connection, name));
  }

  async clear(tenant: string): Promise<void> {
    const { names } = this;
    const isOurs = (name: string): boolean => names.parse(name) !== undefined;
    this.forgetAll(tenant);
    try {
      await commands.removeAll(this.connection, names.patternOf(tenant), isOurs);
    } finally {
      this.forgetAll(tenant);
    }
  }

  /**
   * Forgets the key before, so that no load stores its result behind the change, and after, so that
   * no read from meanwhile stands. A change that fails may still have reached Redis.
   */
  async change<T>(tenant: string, key: string, send: (name: string) => Promise<T>): Promise<T> {
    const name = this.names.of(tenant, key);
    this.forget(tenant, key, name);
    try {
      return await send(name);
    } finally {
      this.forget(tenant, key, name);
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
    const end = (): boolean => reads.get(name) === read && reads.delete(name);
    const read: Promise<Found<V>> = commands.read(connection, name).then(
      ({ bytes, remainingMs }) => {
        const mayKeep = end() && isTracked;
        if (bytes === null) return 'absent';
        // Redis counted from some moment after `sentAt`, so the copy ends no later than the key.
        const lifeMs = Math.min(remainingMs, this.settings.localTtlMs);
        const ttlMs = mayKeep ? Math.floor(lifeMs - (performance.now() - sentAt)) : 0;
        return this.accept(tenant, key, bytes, ttlMs);
      },
      (error: Error) => {
        end();
        this.report(error);
        return error.message.startsWith('WRONGTYPE') ? 'unreadable' : 'unreachable';
      },
    );
    reads.set(name, read);
    return read;
  }

  private accept(tenant: string, key: string, bytes: Buffer, ttlMs: number): Found<V> {
    let values: V[];
    try {
      values = [decode(this.cache, bytes)];
    } catch (error) {
      if ((error as { code?: string } | null)?.code === 'ERR_MEMSHARE_CLOSED') throw error;
      this.report(error);
      return 'unreadable';
    }
    if (ttlMs > 0) this.copies.keep(tenant, key, values[0], ttlMs);
    // The first caller takes the value that has been decoded already.
    return { take: () => (values.length > 0 ? values.pop()! : decode(this.cache, bytes)) };
  }

  private invalidate(name: string | null): void {
    this.counts.invalidations++;
    if (name === null) return this.forgetAll();
    const parts = this.names.parse(name);
    if (parts !== undefined) this.forget(parts.tenant, parts.key, name);
  }

  private forget(tenant: string, key: string, name: string): void {
    this.reads.delete(name);
    this.loads.delete(name);
    this.copies.drop(tenant, key);
  }

  private forgetAll(tenant?: string): void {
    const start = tenant === undefined ? '' : this.names.of(tenant, '');
    for (const current of [this.reads, this.loads]) {
      for (const name of current.keys()) if (name.startsWith(start)) current.delete(name);
    }
    this.copies.dropAll(tenant);
  }
}
