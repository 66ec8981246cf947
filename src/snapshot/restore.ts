/**
 * Reads a snapshot into a cache that is serving traffic.
 *
 * Each entry is written with the age and the count of accesses that it had, and the clock does not
 * tick for it. It therefore has its old rank under any ranking, and if the cache is too small, the
 * cleaner decides what stays, by the same rules and guarantees as ever.
 */
import { NO_ADDRESS } from '../log/segment.js';
import { type Lifetime, lifetimeOf } from '../operations/lifetime.js';
import { closedError } from '../support/errors.js';
import { MiB } from '../support/numbers.js';
import type { Tenant } from '../tenants/tenant.js';
import { readBlocks } from './blocks.js';
import { damaged, type EntryHeader } from './format.js';
import { readFrom } from './io.js';
import { LiveChanges } from './live-changes.js';
import { type Parts, tenantOf } from './parts.js';
import { type RecordHandler, RecordReader } from './record-reader.js';
import { Slices } from './slices.js';
import type { RestoreOptions, RestoreResult, SnapshotSource } from './types.js';

/** How much larger an entry can be in a snapshot, where its tags and shapes are spelled out. */
const SPELLING_BYTES = MiB;
/** Decades of traffic. It keeps ticks exact, whatever a file says. */
const MAX_AGE_TICKS = 2 ** 50;

interface SavedTenant {
  readonly id: string;
  readonly share: number;
}

interface Arrival {
  readonly share: number;
  /** The tick from which the ages of the tenant's entries are counted back. */
  readonly baseTick: number;
}

export async function restore(
  parts: Parts,
  source: SnapshotSource,
  options: RestoreOptions = {},
): Promise<RestoreResult> {
  const onlyTenant = tenantOf(options);
  const chunks = readFrom(source);
  const changes = new LiveChanges(parts, onlyTenant);
  try {
    return await new Restorer(parts, onlyTenant, changes).run(chunks);
  } finally {
    changes.stop();
  }
}

class Restorer implements RecordHandler {
  private readonly result: RestoreResult = { entries: 0, skipped: 0 };
  private readonly records = new RecordReader(this);
  private readonly slices = new Slices();
  private readonly numbered: (SavedTenant | undefined)[] = [];
  private readonly arrivals = new WeakMap<Tenant, Arrival>();
  private arrivalCount = 0;
  private resumedCount = 0;
  private readonly startTick: number;
  private now = 0;
  /** The time of the last CLOCK record, on this cache's clock. */
  private savedAt: number | undefined = undefined;

  constructor(
    private readonly parts: Parts,
    private readonly onlyTenant: string | undefined,
    private readonly changes: LiveChanges,
  ) {
    this.startTick = parts.store.clock.tick;
  }

  get maxEntryBytes(): number {
    return this.parts.placer.maxEntryBytes + SPELLING_BYTES;
  }

  async run(chunks: AsyncIterable<unknown>): Promise<RestoreResult> {
    const { records, slices } = this;
    for await (const payload of readBlocks(chunks, slices)) {
      records.addPayload(payload);
      while (this.readSome()) await slices.pause();
    }
    records.checkEnd();
    if (this.parts.store.isClosed) throw closedError();
    if (this.arrivalCount > this.resumedCount) this.resumeShares();
    return this.result;
  }

  onClock(readingMs: number): void {
    const downMs = this.parts.store.clock.readingAt(this.now) - readingMs;
    this.savedAt = this.now - Math.max(0, downMs);
  }

  onTenant(number: number, share: number, id: string): void {
    this.numbered[number] = { id, share };
  }

  onEntry(header: EntryHeader, key: string, value: Uint8Array): void {
    if (this.store(header, key, value)) this.result.entries++;
    else this.result.skipped++;
  }

  onOversizedEntry(): void {
    this.result.skipped++;
  }

  /** Reads records until the slice is over. Returns false if it needs another payload first. */
  private readSome(): boolean {
    const { records, slices } = this;
    const { store, notifier } = this.parts;
    this.now = store.clock.now();
    if (store.isClosed) throw closedError();
    try {
      while (!slices.isOver) {
        const readBytes = records.readRecord();
        if (readBytes === 0) return false;
        slices.spend(readBytes);
      }
      return true;
    } finally {
      // Early, so that a small cache evicts by them; but it is a loop over the tenants, so seldom.
      if (this.arrivalCount > 2 * this.resumedCount) this.resumeShares();
      notifier.flush();
    }
  }

  private store(header: EntryHeader, key: string, portable: Uint8Array): boolean {
    const { store, codec, writer, placer } = this.parts;
    const saved = this.numbered[header.tenantNumber];
    if (saved === undefined) throw damaged('an entry has no tenant');
    const { id } = saved;
    if (this.onlyTenant !== undefined && this.onlyTenant !== id) return false;
    const lifetime = this.lifetime(header);
    if (lifetime !== undefined && !(lifetime.discardAt > this.now)) return false;
    if (this.isPresent(id, key) || this.changes.overrule(id, key, header.tagNames)) return false;
    const value = codec.fromPortable(header.kind, portable, id);
    if (value === 'malformed') throw damaged('a value is malformed');
    if (value === 'missing-type') return false;

    const tenant = store.tenants.find(id) ?? writer.admit(id);
    if (tenant === undefined) return false;
    const { baseTick } = this.arrivals.get(tenant) ?? this.arrive(tenant, saved.share);
    const lastAccess = baseTick - Math.min(header.ageTicks, MAX_AGE_TICKS);
    const history = { lastAccess, accesses: header.accesses };
    return placer.put(tenant, key, value, header.tagNames, lifetime, history) === undefined;
  }

  /** Garbage under the key is removed, which may itself count as a live change. */
  private isPresent(id: string, key: string): boolean {
    const { store, reaper } = this.parts;
    const tenant = store.tenants.find(id);
    const entry = tenant === undefined ? NO_ADDRESS : store.find(tenant, key);
    return entry !== NO_ADDRESS && !reaper.removeIfGarbage(tenant!, entry, this.now);
  }

  private lifetime({ ttlMs, graceMs, slideMs }: EntryHeader): Lifetime | undefined {
    if (this.savedAt === undefined) throw damaged('an entry has no time');
    if (ttlMs === Infinity && slideMs === 0) return undefined;
    return lifetimeOf(this.savedAt + ttlMs, graceMs, slideMs);
  }

  /** What a tenant already holds is newer than the snapshot, so restored entries go behind it. */
  private arrive(tenant: Tenant, share: number): Arrival {
    const arrival = { share, baseTick: tenant.entries > 0 ? 0 : this.startTick };
    this.arrivals.set(tenant, arrival);
    this.arrivalCount++;
    return arrival;
  }

  /** Tells the sharing policy how the tenants that have arrived used to divide the memory. */
  private resumeShares(): void {
    const { store, arbiter } = this.parts;
    const shares = new Map<Tenant, number>();
    for (const tenant of store.tenants.joined) {
      const arrival = this.arrivals.get(tenant);
      if (arrival !== undefined) shares.set(tenant, arrival.share);
    }
    this.resumedCount = this.arrivalCount;
    arbiter.targets.resume(shares);
    arbiter.reconsider();
  }
}
