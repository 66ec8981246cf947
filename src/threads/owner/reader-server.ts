/**
 * Serves a cache to other threads: lets them in, hears of their reads, and sends them segments. A reader
 * holds nothing that the owner needs, so one that dies or sleeps is only tidied up.
 */
import type { Engine } from '../../engine/engine.js';
import type { Fetcher } from '../../loading/fetcher.js';
import { KiB } from '../../support/numbers.js';
import {
  CAPACITY_KIB,
  CLOSED,
  FROZEN_KIB,
  MAX_ENTRY_BYTES,
  MEMORY_VERSION,
  SLIDES_PENDING,
} from '../common/control-block.js';
import { Channel, channelName, checkRuntime, claimName } from '../common/channel.js';
import { ShapeDefinitions } from '../common/definitions.js';
import type { Hello } from '../common/messages.js';
import { BEAT_MS, realNow, RealTimer } from '../common/liveness.js';
import { NO_SLOT } from '../common/tenant-table.js';
import { NO_SLIDE, type ReadListener } from '../common/read-buffer.js';
import { type CacheMethods, ReaderSession } from './reader-session.js';
import type { SharedStore } from './shared-store.js';

/** How often the read buffers are emptied while readers are busy. It caps what they can cost the owner. */
const BUSY_POLL_MS = 4;
/** The owner's writes evict, so they empty the read buffers too. They wait for this many sets, or one for so many reads taken in. */
const MIN_SETS_PER_LOOK = 16;
const READS_PER_SET = 4;

export class ReaderServer implements ReadListener {
  private readonly sessions = new Map<Hello, ReaderSession>();
  private readonly definitions = new ShapeDefinitions();
  private readonly hellos: Channel<Hello, never>;
  private readonly giveUpName: () => void;
  private readonly timer = new RealTimer(() => this.poll());
  private readonly store: SharedStore;
  private readonly words: Int32Array;
  private checkedAt = 0;
  private delayMs = 0;
  private readCount = 0;
  private nextLookAtSets = 0;

  constructor(
    private readonly name: string,
    private readonly engine: Engine,
    private readonly fetcher: Fetcher,
    private readonly cache: CacheMethods,
  ) {
    checkRuntime('shareAs');
    this.giveUpName = claimName(name);
    const store = (this.store = engine.store as SharedStore);
    this.words = store.control.words;
    this.hellos = new Channel(channelName(name), (ids) => ids.forEach((id) => this.admit(id)));
    engine.codec.shapes.onAdd = (number, definition) => this.definitions.add(number, definition);
    store.log.pool.onChange = (id, buffer) => this.announce(id, buffer as SharedArrayBuffer);
    this.afterResize();
  }

  /** Call before the owner looks at a lifetime or writes. Its event loop may not have turned for long. */
  catchUp(): void {
    const { readCount } = this;
    const { sets } = this.store.tenants.totals;
    if (this.words[SLIDES_PENDING] === 0 && sets < this.nextLookAtSets) return;
    this.takeInReads();
    const setsOwed = Math.ceil((this.readCount - readCount) / READS_PER_SET);
    this.nextLookAtSets = sets + Math.max(MIN_SETS_PER_LOOK, setsOwed);
  }

  /** Returns whether there were any. */
  takeInReads(): boolean {
    const { words, readCount } = this;
    if (words[SLIDES_PENDING] !== 0) Atomics.store(words, SLIDES_PENDING, 0);
    for (const session of this.sessions.values()) session.readBuffer.drain(this);
    return this.readCount > readCount;
  }

  read(slot: number, hash: number, isHit: boolean, slideAt: number): void {
    const { store } = this;
    const tenant = slot === NO_SLOT ? undefined : store.tenants.bySlot[slot];
    this.readCount++;
    this.counted(slot, 1, isHit);
    if (tenant === undefined || tenant.retired) return;
    this.engine.reader.replay(tenant, hash, isHit, slideAt === NO_SLIDE ? undefined : slideAt);
  }

  counted(slot: number, count: number, areHits: boolean): void {
    const { tenants } = this.store;
    const owner = slot === NO_SLOT ? undefined : tenants.bySlot[slot];
    const tenant = owner?.retired ? tenants.find(owner.id) : owner;
    if (areHits) tenants.totals.hits += count;
    else tenants.totals.misses += count;
    if (tenant === undefined) return;
    if (areHits) tenant.hits += count;
    else tenant.misses += count;
  }

  afterResize(): void {
    const { inserter, frozenReader } = this.engine;
    Atomics.store(this.words, MAX_ENTRY_BYTES, inserter.maxEntryBytes);
    Atomics.store(this.words, FROZEN_KIB, Math.min(frozenReader.boundBytes / KiB, 2 ** 30));
    Atomics.store(this.words, CAPACITY_KIB, this.store.log.budget.capacityBytes / KiB);
  }

  close(): void {
    Atomics.store(this.words, CLOSED, 1);
    for (const session of this.sessions.values()) session.close();
    this.timer.clear();
    this.hellos.close();
    this.giveUpName();
  }

  private admit(id: Hello): void {
    const { store, sessions } = this;
    if (sessions.has(id) || store.isClosed) return;
    const lane = store.cells.takeLane();
    const session = new ReaderSession(
      channelName(this.name, id),
      store,
      this.engine,
      this.fetcher,
      this.cache,
      {
        beforeCalls: () => this.takeInReads(),
        onBusy: () => this.pollIn(BUSY_POLL_MS),
        onClose: () => {
          if (!store.isClosed) session.readBuffer.drain(this);
          sessions.delete(id);
          store.cells.freeLane(lane);
        },
      },
    );
    sessions.set(id, session);
    session.welcome(lane, this.definitions.buffer);
    this.pollIn(BUSY_POLL_MS);
  }

  private announce(id: number, buffer: SharedArrayBuffer | undefined): void {
    const version = this.words[MEMORY_VERSION] + 1;
    for (const session of this.sessions.values()) session.segments.announce(version, id, buffer);
    Atomics.store(this.words, MEMORY_VERSION, version);
  }

  private poll(): void {
    const { sessions, store } = this;
    store.clock.poll();
    // Readers cannot call a clock of the user's, so they go by its last reading here.
    const isBusy = this.takeInReads() || !store.clock.followsTimers;
    if (realNow() - this.checkedAt >= BEAT_MS - BUSY_POLL_MS) {
      this.checkedAt = realNow();
      for (const session of sessions.values()) session.checkReader();
    }
    if (sessions.size > 0) this.pollIn(isBusy ? BUSY_POLL_MS : Math.min(2 * this.delayMs, BEAT_MS));
  }

  private pollIn(delayMs: number): void {
    if (this.timer.isSet && this.delayMs <= delayMs) return;
    this.timer.set((this.delayMs = delayMs));
  }
}
