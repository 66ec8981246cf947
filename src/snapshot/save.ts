/**
 * Writes a snapshot while the cache goes on changing. Each entry is copied whole within one step, and
 * nothing but hashes is kept between steps, so a save never holds up a write or the cleaner. The
 * target sets the pace: no more is copied until it has taken the last block.
 */
import * as record from '../engine/log/record.js';
import { type Address, offsetOf } from '../engine/log/segment.js';
import { bytesOf, plainValueOf } from '../engine/store/contents.js';
import { IndexWalk, NO_MORE } from '../engine/store/hashes.js';
import { tagNamesOf } from '../engine/store/tags.js';
import { closedError } from '../support/errors.js';
import { clamp } from '../support/numbers.js';
import { Scratch } from '../support/scratch.js';
import { NO_CURSOR } from '../engine/index/page.js';
import type { Tenant } from '../engine/tenants/tenant.js';
import { BlockWriter } from './blocks.js';
import { EntryHeader, MAX_BLOCK_BYTES, TENANT_NUMBERS } from './format.js';
import type { Engine } from '../engine/engine.js';
import { RecordWriter } from './records.js';
import { Slices } from './slices.js';
import type { SaveOptions } from './types.js';

/** Where the key of a chunked entry is put together. */
const gatheredKey = new Scratch();

/** Yields a snapshot in pieces, and then fills in `counts`. Nothing is begun until the first is asked for. */
export async function* snapshotOf(
  engine: Engine,
  options: SaveOptions,
  counts: { entries: number },
): AsyncGenerator<Uint8Array, void> {
  if (engine.store.isClosed) throw closedError();
  const saver = new Saver(engine, options.tenant, options.version);
  try {
    yield* saver.chunks();
    counts.entries = saver.entries;
  } finally {
    saver.free();
  }
}

class Saver {
  entries = 0;

  private readonly records = new RecordWriter();
  private readonly blocks = new BlockWriter();
  private readonly slices = new Slices();
  private readonly header = new EntryHeader();
  private readonly walk: IndexWalk;
  /** Ages are counted back from here, so that they compare however long the save takes. */
  private readonly startTick: number;
  /** The tenant that each number stands for. */
  private readonly numbered = new Map<number, Tenant>();
  /** Those whose REUSE record has been written. */
  private readonly described = new Set<Tenant | undefined>();
  /** The time of the last CLOCK record. */
  private now = NaN;

  constructor(
    private readonly engine: Engine,
    private readonly onlyTenant: string | undefined,
    version: string | undefined,
  ) {
    this.walk = new IndexWalk(engine.store);
    this.startTick = engine.store.clock.tick;
    if (version !== undefined) this.records.writeAppVersion(version);
    if (onlyTenant === undefined) this.copyReuse(undefined, undefined);
  }

  /** Yields the snapshot in pieces, all in the same memory. */
  async *chunks(): AsyncGenerator<Uint8Array, void> {
    const { records, blocks, slices } = this;
    yield blocks.header();
    for (let hasMore = true; hasMore || records.lengthBytes > 0; await slices.pause()) {
      if (hasMore && records.lengthBytes < MAX_BLOCK_BYTES) {
        hasMore = this.engine.run(() => this.copySome());
      } else {
        yield blocks.block(records.takePayload());
        slices.spend(MAX_BLOCK_BYTES);
      }
    }
    yield blocks.block(new Uint8Array(0));
  }

  free(): void {
    this.records.free();
    this.blocks.free();
  }

  /** Copies entries until the slice is over or a block is full. Returns whether any are left. */
  private copySome(): boolean {
    const { records, slices } = this;
    const { store } = this.engine;
    this.noteTime();
    while (!slices.isOver && records.lengthBytes < MAX_BLOCK_BYTES) {
      const hash = this.walk.nextHash();
      if (hash === NO_MORE) return false;
      const queuedBytes = records.lengthBytes;
      const page = store.index.pageOf(hash);
      for (let cursor = page.first(hash); cursor !== NO_CURSOR; cursor = page.next(hash, cursor)) {
        this.copyIfWanted(page.addressAt(cursor));
      }
      slices.spend(records.lengthBytes - queuedBytes);
    }
    return true;
  }

  private noteTime(): void {
    const { clock } = this.engine.store;
    const now = clock.now();
    if (now !== this.now) this.records.writeClock(clock.readingAt(now));
    this.now = now;
  }

  private copyIfWanted(address: Address): void {
    const { store, remover } = this.engine;
    const tenant = store.ownerOf(address);
    const isWanted = this.onlyTenant === undefined || this.onlyTenant === tenant.id;
    if (!isWanted || store.flagsOf(address) & record.TAG) return;
    if (remover.garbageReason(tenant, address, this.now) === undefined) this.copy(tenant, address);
  }

  private copy(tenant: Tenant, entry: Address): void {
    const { header } = this;
    const { store, codec } = this.engine;
    const view = store.log.viewOf(entry);
    const at = offsetOf(entry);
    const flags = record.flagsOf(view, at);
    const isTagged = (flags & record.TAGGED) !== 0;
    header.tenantNumber = this.numberOf(tenant);
    header.ageTicks = Math.max(0, this.startTick - record.lastAccessOf(view, at));
    header.accesses = record.accessesOf(view, at);
    header.ttlMs = record.expiresAtOf(view, at) - this.now;
    header.graceMs = record.graceMsOf(view, at);
    header.slideMs = record.slideMsOf(view, at);
    header.tagNames = isTagged ? tagNamesOf(store, entry) : undefined;

    const value = codec.toPortable(flags & record.KIND_MASK, bytesOf(plainValueOf(store, entry)));
    header.kind = value.kind;
    this.records.writeEntry(
      header,
      this.keyOf(entry, flags),
      (flags & record.WIDE_KEY) !== 0,
      value,
    );
    this.entries++;
  }

  private keyOf(entry: Address, flags: number): Uint8Array {
    const { store } = this.engine;
    const { view, buffer } = store.log.segmentOf(entry);
    const at = offsetOf(entry);
    const keyBytes = record.keyBytesOf(view, at);
    if (!(flags & record.CHUNKED))
      return new Uint8Array(buffer, at + record.payloadOffset(flags), keyBytes);
    const key = gatheredKey.lend(keyBytes).bytes.subarray(0, keyBytes);
    store.readPayload(entry, 0, key);
    return key;
  }

  /** Writes a TENANT record first, unless the number stands for this tenant already. */
  private numberOf(tenant: Tenant): number {
    const number = tenant.slot % TENANT_NUMBERS;
    if (this.numbered.get(number) === tenant) return number;
    const { store, arbiter } = this.engine;
    const wonBytes = arbiter.targets.targetOf(tenant) - tenant.settings.reservedBytes;
    const share = clamp(wonBytes / store.log.budget.capacityBytes, 0, 1);
    this.records.writeTenant(number, share, tenant.id);
    this.numbered.set(number, tenant);
    this.copyReuse(tenant, number);
    return number;
  }

  /** Writes what `adaptive()` has learned of a tenant, or of all the others, once for each. */
  private copyReuse(tenant: Tenant | undefined, number: number | undefined): void {
    if (this.described.has(tenant)) return;
    const evidence = this.engine.arbiter.ranker.learner?.evidenceOf(tenant) ?? [];
    if (evidence.length === 0) return;
    this.described.add(tenant);
    this.records.writeReuse(number, evidence);
  }
}
