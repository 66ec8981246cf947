/** The reads of a connected cache. They touch only shared memory. */
import type { ValueCodec } from '../../values/codec/value-codec.js';
import { FrozenValues } from '../../values/frozen/frozen-values.js';
import { KiB } from '../../support/numbers.js';
import { standalone } from '../../engine/tenants/tenants.js';
import {
  CAPACITY_KIB,
  ControlBlock,
  CLOSED,
  FROZEN_KIB,
  MEMORY_VERSION,
} from '../common/control-block.js';
import { DictionaryAddresses } from '../common/definitions.js';
import { blockUntil } from '../common/liveness.js';
import type { SegmentUpdate, Welcome } from '../common/messages.js';
import { MEMORY_SEEN, NO_SLIDE, ReadBuffer, ReadReporter } from '../common/read-buffer.js';
import { TenantTable } from '../common/tenant-table.js';
import { EntryReader } from './entry-reader.js';
import { ReaderClock, SegmentViews, TenantFinder } from './views.js';
import { CellReader } from '../common/seqlock.js';

/** What reads need of the channels to the owner, off their usual path. */
export interface OwnerRequests {
  receiveMemory(): void;
  askForMemory(): void;
  sayBusy(): void;
}

export class Reads {
  readonly control: ControlBlock;
  private readonly readBuffer: ReadBuffer;
  private readonly segments: SegmentViews;
  private readonly tenants: TenantFinder;
  private readonly entry: EntryReader;
  private readonly reporter: ReadReporter;
  private frozen: FrozenValues | undefined = undefined;
  private capacityKib = 0;
  private hasAskedForMemory = false;

  constructor(
    welcome: Welcome,
    private readonly codec: ValueCodec,
    private readonly owner: OwnerRequests,
  ) {
    const { hashKey } = welcome;
    const control = (this.control = new ControlBlock(welcome.control));
    const cells = new CellReader(control, welcome.lane);
    const tenantTable = new TenantTable(welcome.tenantSecret, welcome.tenantTable);
    const tenants = (this.tenants = new TenantFinder(tenantTable, control.words, cells));
    const clock = new ReaderClock(control, cells, welcome.hasOwnClock);
    this.readBuffer = new ReadBuffer(welcome.readBuffer, () => owner.sayBusy());
    this.segments = new SegmentViews(
      control.words,
      cells,
      new DictionaryAddresses(welcome.dictionaries),
    );
    this.entry = new EntryReader(this.segments, cells, tenants, clock, hashKey, () =>
      this.catchUp(),
    );
    this.reporter = new ReadReporter(this.readBuffer, control.words);
  }

  get frozenBytes(): number {
    return this.frozen?.bytes ?? 0;
  }

  /**
   * A value is decoded before it counts as a hit, so a read that fails renews nothing. `fetch` does not
   * count a miss here, since the owner looks again.
   */
  get(id: string, key: string, countsMiss: boolean): unknown {
    const { entry } = this;
    this.followResize();
    if (!entry.find(id, key, true)) return this.missed(countsMiss);
    // The user's decoder may read other entries.
    const { slot, hash, slideAt } = entry;
    const value = entry.value(this.codec);
    this.reporter.report(slot, hash, true, slideAt);
    return value;
  }

  getFrozen(id: string, key: string, countsMiss: boolean): unknown {
    const { entry } = this;
    const frozen = this.frozenValues();
    if (!entry.find(id, key, false)) return this.missed(countsMiss);
    const kept = frozen.find(entry.address);
    if (kept !== undefined && kept.stamp === entry.stamp) {
      this.reporter.report(entry.slot, entry.hash, true, entry.slideAt);
      return kept.value;
    }
    if (!entry.find(id, key, true)) return this.missed(countsMiss);
    const { slot, hash, slideAt, address, stamp, lengthBytes } = entry;
    const origin = { tenant: standalone(id), hash, address, stamp };
    const value = frozen.freeze(entry.value(this.codec), lengthBytes, origin);
    this.reporter.report(slot, hash, true, slideAt);
    return value;
  }

  /** For an entry that could not be decoded. More memory would not have helped, so it is only counted. */
  countMiss(id: string): void {
    this.readBuffer.tally(this.tenants.find(id), false);
  }

  freeze(value: unknown): unknown {
    return this.frozenValues().freeze(value);
  }

  peek(id: string, key: string): unknown {
    this.followResize();
    return this.entry.find(id, key, true) ? this.entry.value(this.codec) : undefined;
  }

  remainingTtl(id: string, key: string): number | undefined {
    return this.entry.find(id, key, false) ? this.entry.remainingMs : undefined;
  }

  takeIn(update: SegmentUpdate): void {
    this.segments.update(update);
    this.hasAskedForMemory &&= !update.isWhole;
    Atomics.store(this.readBuffer.words, MEMORY_SEEN, update.version);
  }

  close(): void {
    this.segments.clear();
    this.frozen?.resize(0);
    this.frozen = undefined;
    this.reporter.close();
  }

  private missed(isCounted: boolean): undefined {
    if (isCounted) this.reporter.report(this.entry.slot, this.entry.hash, false, NO_SLIDE);
    return undefined;
  }

  private followResize(): void {
    const capacityKib = this.control.words[CAPACITY_KIB];
    if (capacityKib === this.capacityKib) return;
    this.capacityKib = capacityKib;
    this.codec.resize(capacityKib * KiB);
    this.frozen?.resize(this.frozenBoundBytes);
  }

  private frozenValues(): FrozenValues {
    this.followResize();
    return (this.frozen ??= new FrozenValues(this.frozenBoundBytes, this.codec.isCustom));
  }

  private get frozenBoundBytes(): number {
    return Atomics.load(this.control.words, FROZEN_KIB) * KiB;
  }

  private catchUp(): boolean {
    const { segments, owner } = this;
    const { words } = this.control;
    // Anything that was counted by now has been sent, unless sending has stopped.
    const version = Atomics.load(words, MEMORY_VERSION);
    owner.receiveMemory();
    if (segments.version >= version || this.hasAskedForMemory) return segments.version >= version;
    this.hasAskedForMemory = true;
    owner.askForMemory();
    blockUntil(() => {
      owner.receiveMemory();
      return segments.version >= version || Atomics.load(words, CLOSED) !== 0;
    });
    return segments.version >= version;
  }
}
