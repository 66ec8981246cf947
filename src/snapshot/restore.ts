/** Reads a snapshot into a cache that is serving traffic. */
import type { Evidence } from '../engine/arbiter/learning/profile.js';
import { NO_ADDRESS } from '../engine/log/segment.js';
import { type Lifetime, lifetimeOf } from '../engine/operations/inserter.js';
import { describe } from '../support/errors.js';
import { MiB } from '../support/numbers.js';
import { Key } from '../engine/index/key.js';
import { NO_TAGS } from '../engine/store/tags.js';
import type { Tenant } from '../engine/tenants/tenant.js';
import { Admission } from './admission.js';
import { readBlocks } from './blocks.js';
import { damaged, type EntryHeader, outdated } from './format.js';
import { NewerWrites } from './newer-writes.js';
import type { Engine } from '../engine/engine.js';
import { type RecordHandler, RecordReader, type Text } from './records.js';
import { Slices } from './slices.js';
import type { RestoreOptions, RestoreResult } from './types.js';

/** How much larger an entry can be in a snapshot, where its tags and shapes are spelled out. */
const SPELLING_BYTES = MiB;

interface SavedTenant {
  readonly id: string;
  readonly share: number;
  readonly isWanted: boolean;
}

/** One restore. It listens to the cache's writes from when it is made until `run` ends. */
export class Restorer implements RecordHandler {
  private readonly newerWrites: NewerWrites;
  private readonly admission: Admission;
  private readonly result: RestoreResult = { entries: 0, skipped: 0 };
  private readonly records = new RecordReader(this);
  private readonly slices = new Slices();
  private readonly numbered: (SavedTenant | undefined)[] = [];
  private readonly key: Key;
  private chunksRead = 0;
  private now = 0;
  /** The time of the last CLOCK record, on this cache's clock. */
  private savedAt: number | undefined = undefined;
  private savedVersion: string | undefined = undefined;
  /** False until the snapshot has passed `version` and `maxAge`. Until then, the cache is not changed. */
  private isAccepted: boolean;
  /** The REUSE record that comes before the first CLOCK, and so before `accept`. */
  private earlyEvidence: Evidence[] | undefined = undefined;

  constructor(
    private readonly engine: Engine,
    private readonly options: RestoreOptions,
  ) {
    this.isAccepted = options.version === undefined && options.maxAge === undefined;
    this.newerWrites = new NewerWrites(engine, options.tenant);
    this.admission = new Admission(engine);
    this.key = new Key(engine.store.hashKey);
  }

  /** A count that keeps rising unless the restore is waiting for its source. */
  get progress(): number {
    return this.chunksRead + this.result.entries + this.result.skipped;
  }

  get maxEntryBytes(): number {
    return this.engine.inserter.maxEntryBytes + SPELLING_BYTES;
  }

  /** Whether this restore can affect a save of that tenant or, given none, of all. */
  covers(tenant: string | undefined): boolean {
    return tenant === undefined || tenant === (this.options.tenant ?? tenant);
  }

  async run(chunks: AsyncIterable<unknown>): Promise<RestoreResult> {
    const { records, slices } = this;
    try {
      // A bus drops all entries at its first contact. If that is long in coming, the restore goes ahead.
      const inTouch = this.engine.bus?.ready().catch(() => {});
      for await (const payload of readBlocks(this.counted(chunks), slices)) {
        await inTouch;
        records.addPayload(payload);
        while (this.engine.run(() => this.readSome())) await slices.pause();
      }
      records.checkEnd();
      if (!this.isAccepted) this.accept(Infinity);
      this.engine.run(() => this.admission.resumeShares(true));
      return this.result;
    } finally {
      this.newerWrites.stop();
      this.admission.stop();
      records.free();
    }
  }

  onAppVersion(version: string): void {
    this.savedVersion = version;
  }

  onClock(readingMs: number): void {
    const downMs = this.engine.store.clock.readingAt(this.now) - readingMs;
    this.savedAt = this.now - Math.max(0, downMs);
    if (this.isAccepted) return;
    this.accept(downMs);
    if (this.earlyEvidence !== undefined) this.onReuse(undefined, this.earlyEvidence);
  }

  onTenant(number: number, share: number, id: string): void {
    this.numbered[number] = { id, share, isWanted: id === (this.options.tenant ?? id) };
  }

  onReuse(tenantNumber: number | undefined, evidence: Evidence[]): void {
    if (!this.isAccepted) {
      if (tenantNumber === undefined) this.earlyEvidence = evidence;
      return;
    }
    const { learner } = this.engine.arbiter.ranker;
    const saved = tenantNumber === undefined ? undefined : this.savedTenant(tenantNumber);
    const isWanted = saved?.isWanted ?? this.options.tenant === undefined;
    if (!isWanted || this.newerWrites.hasCleared(saved?.id)) return;
    learner?.resume(saved && this.admit(saved.id), evidence);
  }

  onEntry(header: EntryHeader, key: Text, value: Uint8Array): void {
    if (this.store(header, key, value)) this.result.entries++;
    else this.result.skipped++;
  }

  onOversizedEntry(): void {
    this.result.skipped++;
  }

  /** Throws unless the snapshot has the version that was asked for, and is young enough. */
  private accept(ageMs: number): void {
    const { version, maxAge = Infinity } = this.options;
    const { savedVersion } = this;
    if (version !== undefined && savedVersion !== version) {
      const found =
        savedVersion === undefined ? 'no version' : `the version ${describe(savedVersion)}`;
      throw outdated(`it has ${found}, and ${describe(version)} is wanted`);
    }
    if (ageMs > maxAge) throw outdated(`it is ${Math.ceil(ageMs)} ms old, and maxAge is ${maxAge}`);
    this.isAccepted = true;
  }

  private async *counted(chunks: AsyncIterable<unknown>): AsyncGenerator<unknown, void> {
    for await (const chunk of chunks) {
      this.chunksRead++;
      yield chunk;
    }
  }

  /** Reads records until the slice is over. Returns false if it needs another payload first. */
  private readSome(): boolean {
    const { records, slices } = this;
    this.now = this.engine.store.clock.now();
    try {
      while (!slices.isOver) {
        const readBytes = records.readRecord();
        if (readBytes === 0) return false;
        slices.spend(readBytes);
      }
      return true;
    } finally {
      this.admission.resumeShares(false);
    }
  }

  private store(header: EntryHeader, text: Text, portable: Uint8Array): boolean {
    const { codec, inserter } = this.engine;
    const { tagNames } = header;
    const { id, share, isWanted } = this.savedTenant(header.tenantNumber);
    const lifetime = this.lifetime(header);
    if (!isWanted || (lifetime !== undefined && !(lifetime.discardAt > this.now))) return false;
    // A tenant that has been removed must not come back, even empty.
    const tenant = this.newerWrites.hasCleared(id) ? undefined : this.admit(id);
    if (tenant === undefined) return false;
    const key = this.loadKey(tenant, text);
    if (key.isTooLarge) return false;
    const value = codec.fromPortable(header.kind, portable, id);
    if (value === 'malformed') throw damaged('a value is malformed');
    if (value === 'missing-type') return false;

    const history = this.admission.admit(
      tenant,
      share,
      header,
      key.lengthBytes + value.lengthBytes,
    );
    if (history === undefined || this.isPresent(tenant, key)) return false;
    if (this.newerWrites.overrule(id, text, tagNames)) return false;
    return (
      inserter.insert(tenant, key, value, tagNames ?? NO_TAGS, lifetime, history) === undefined
    );
  }

  private loadKey(tenant: Tenant, text: Text): Key {
    const { key } = this;
    const { store } = this.engine;
    if (text.isWide) key.load(tenant, text.toString());
    else key.loadLatin1(tenant, text.view, text.start, text.lengthBytes);
    // A prefetch: the index's slot arrives while the value is dealt with.
    store.prefetchSum = store.index.pageOf(key.hash).prefetch(key.hash);
    return key;
  }

  private savedTenant(number: number): SavedTenant {
    const saved = this.numbered[number];
    if (saved === undefined) throw damaged('a record has no tenant');
    return saved;
  }

  private admit(id: string): Tenant | undefined {
    return this.engine.store.tenants.find(id) ?? this.engine.allocator.forTenant(id);
  }

  /** Garbage under the key is removed, which may itself count as a live change. */
  private isPresent(tenant: Tenant, key: Key): boolean {
    const { store, remover } = this.engine;
    const entry = store.findKey(key);
    return entry !== NO_ADDRESS && !remover.removeIfGarbage(tenant, entry, this.now);
  }

  private lifetime({ ttlMs, graceMs, slideMs }: EntryHeader): Lifetime | undefined {
    if (this.savedAt === undefined) throw damaged('an entry has no time');
    if (ttlMs === Infinity && slideMs === 0) return undefined;
    return lifetimeOf(this.savedAt + ttlMs, graceMs, slideMs);
  }
}
