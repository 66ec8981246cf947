import { Arbiter } from './arbiter/arbiter.js';
import { Background } from './cleaner/background.js';
import { Cleaner } from './cleaner/cleaner.js';
import { InlineSchedule, type Schedule } from './cleaner/schedule.js';
import { WorkerLink } from './cleaner/worker/worker-link.js';
import { DictionaryCompression } from './compression/compression.js';
import { ValueCodec } from '../values/codec/value-codec.js';
import { Budget } from './log/budget.js';
import { Log } from './log/log.js';
import { type Origin, WriteListeners } from './operations/write-listeners.js';
import { Inserter } from './operations/inserter.js';
import { type Decoder, FrozenReader, Reader } from './operations/reader.js';
import { Allocator } from './operations/allocator.js';
import { Admin } from './operations/admin.js';
import { Removals } from './operations/removals.js';
import { Writer } from './operations/writer.js';
import type { Settings } from '../options/settings.js';
import type { SetOptions } from '../options/types.js';
import { Notifier } from './store/notifier.js';
import { Remover } from './store/remover.js';
import { Store } from './store/store.js';
import { Tags } from './store/tags.js';
import { Clock } from '../support/clock.js';
import { Random } from '../support/random.js';
import { secretWords } from '../support/secret.js';
import { type Bus, JOIN } from '../options/bus.js';
import { closedError } from '../support/errors.js';
import { checkNoReentry, Warnings } from '../support/user-code.js';
import type { HashKey } from './index/hash.js';
import { Tenants } from './tenants/tenants.js';

/** What an engine does differently when other threads read its memory. */
export interface SharedMemory {
  /** Makes a store that publishes its changes. The log is in shared buffers. */
  newStore(log: Log, hashKey: HashKey, warnings: Warnings): Store;
  /** Takes in other threads' reads, which may have extended the lifetimes that an operation is about to judge. */
  beforeOperation(): void;
}

/** The parts of one cache, wired together from the bottom up, and the one way in to them, which `run` describes. */
export class Engine {
  readonly warnings = new Warnings();
  readonly codec: ValueCodec;
  readonly store: Store;
  readonly tags: Tags;
  readonly remover: Remover;
  readonly arbiter: Arbiter;
  readonly cleaner: Cleaner;
  readonly schedule: Schedule;
  readonly reader: Reader;
  readonly frozenReader: FrozenReader;
  readonly allocator: Allocator;
  readonly inserter: Inserter;
  readonly writer: Writer;
  readonly removals: Removals;
  readonly admin: Admin;
  readonly writeListeners = new WriteListeners();
  /** Present only with the option `bus`. */
  bus: Bus | undefined = undefined;
  private readonly notifier: Notifier;

  constructor(
    settings: Settings,
    private readonly shared?: SharedMemory,
  ) {
    const { writeListeners, warnings } = this;
    const { mode, seed, isForecasting } = settings;
    const random = new Random(seed ?? Math.random());
    const notifier = (this.notifier = new Notifier(settings.onRemove, settings.onReject, warnings));
    const codec = (this.codec = new ValueCodec(settings));

    const hashKey = newHashKey(seed === undefined ? undefined : random);
    const store = (this.store = newStore(settings, hashKey, warnings, shared));
    const tags = (this.tags = new Tags(store));
    const remover = (this.remover = new Remover(store, tags, notifier));

    const arbiter = (this.arbiter = new Arbiter(store, remover, random, warnings, isForecasting));
    const cleaner = (this.cleaner = new Cleaner(store, remover, arbiter, settings.segmentsPerPass));
    const schedule = (this.schedule =
      mode === 'inline'
        ? new InlineSchedule(store, cleaner)
        : new Background(store, cleaner, (slice) => this.run(slice)));

    const { sweeper } = cleaner;
    sweeper.onRequest = () => schedule.expectGarbage(0);
    const allocator = (this.allocator = new Allocator(store, arbiter, sweeper, schedule));
    const inserter = (this.inserter = new Inserter(
      store,
      tags,
      remover,
      allocator,
      arbiter.shadows,
      schedule,
    ));
    this.reader = new Reader(store, codec, remover, arbiter);
    this.frozenReader = new FrozenReader(store, codec, settings.frozenBytes);
    this.writer = new Writer(store, codec, remover, inserter, writeListeners);
    this.removals = new Removals(store, tags, remover, arbiter, sweeper, schedule, writeListeners);
    this.admin = new Admin(
      store,
      arbiter,
      cleaner,
      schedule,
      allocator,
      inserter,
      () => new DictionaryCompression(store, tags, allocator, () => sweeper.requestRound()),
      settings.maxEntryBytes,
    );

    arbiter.adopt(settings.sharing);
    for (const [id, options] of settings.tenants) this.admin.configureTenant(id, options);
    // Last, so that bad options leave no thread behind.
    if (mode === 'worker') cleaner.runner.worker = new WorkerLink(store.log.pool, warnings);
  }

  /**
   * Every operation begins and ends here: each call, each slice of the cleaner or of a snapshot, each loader's
   * result or error, and each removal from the bus. So no operation has to think of these things itself:
   *
   * - It is refused if the cache is closed, or if a clock, ranking or policy is making the call. Those run in
   *   the middle of a change. Codecs, loaders and listeners run between changes, and may call a cache.
   * - It sees one time. The clock is read when that is first needed, and not at all otherwise.
   * - `onRemove` and `onReject` are called when it is over, even if it throws.
   */
  run<T>(operation: (engine: Engine) => T): T {
    this.begin();
    try {
      return operation(this);
    } finally {
      this.end();
    }
  }

  /** `run` for `Reader.read`, without the closure, which would cost a hit 4%. */
  read(tenant: string, key: string, staleMs: number, decoder: Decoder): unknown {
    this.begin();
    try {
      return this.reader.read(tenant, key, staleMs, decoder);
    } finally {
      this.end();
    }
  }

  /** Likewise for `Writer.set`. */
  set(
    tenant: string,
    key: string,
    value: unknown,
    options: SetOptions | undefined,
    origin: Origin,
  ): boolean {
    const { writer } = this;
    this.begin();
    try {
      return writer.set(tenant, key, writer.encode(tenant, value), options, origin);
    } finally {
      this.end();
    }
  }

  /** From now on removals go to the bus and come from it, and reads miss while it is cut off. */
  join(bus: Bus): void {
    const membership = bus[JOIN]({
      apply: (removal) => {
        const origin = removal.kind === 'all' && removal.isFirstContact ? 'local' : 'bus';
        if (!this.store.isClosed) this.run(({ removals }) => removals.apply(removal, origin));
      },
    });
    this.bus = bus;
    this.removals.bus = membership;
    this.writer.bus = membership.sendsSets ? membership : undefined;
    this.store.useContact(membership.contact);
  }

  /** A pending load or an open iterator may outlive the cache, so its memory is dropped here. */
  close(): void {
    this.removals.bus?.leave();
    this.schedule.stop();
    this.writeListeners.tenantCleared(undefined);
    this.cleaner.close();
    this.arbiter.close();
    this.store.close();
  }

  private begin(): void {
    const { clock, isClosed } = this.store;
    if (isClosed) throw closedError();
    checkNoReentry();
    this.shared?.beforeOperation();
    clock.beginOperation();
  }

  private end(): void {
    this.store.clock.endOperation();
    this.notifier.flush();
  }
}

function newStore(
  settings: Settings,
  hashKey: HashKey,
  warnings: Warnings,
  shared: SharedMemory | undefined,
): Store {
  const budget = new Budget(settings.capacityBytes, settings.segmentBytes);
  if (shared !== undefined) return shared.newStore(new Log(budget, true), hashKey, warnings);
  const log = new Log(
    budget,
    settings.mode === 'worker' && typeof SharedArrayBuffer === 'function',
  );
  const tenants = new Tenants(settings.tenantDefaults, settings.maxTenants);
  return new Store(log, tenants, new Clock(settings.clock, warnings), hashKey);
}

function newHashKey(seeded: Random | undefined): HashKey {
  const [low, high] = seeded ? [seeded.int32(), seeded.int32()] : secretWords(2);
  return { low, high };
}
