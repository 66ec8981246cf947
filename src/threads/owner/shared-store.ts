/**
 * The parts of an engine whose state other threads read. Each is the ordinary part, and also keeps the
 * control block up to date. A cache without `shareAs` has none of them.
 */
import type { Log } from '../../engine/log/log.js';
import * as record from '../../engine/log/record.js';
import type { Address } from '../../engine/log/segment.js';
import type { Settings } from '../../options/settings.js';
import { Store } from '../../engine/store/store.js';
import { Clock } from '../../support/clock.js';
import type { Contact } from '../../support/contact.js';
import { secretWords } from '../../support/secret.js';
import type { Warnings } from '../../support/user-code.js';
import type { HashKey } from '../../engine/index/hash.js';
import type { Tenant } from '../../engine/tenants/tenant.js';
import { Tenants } from '../../engine/tenants/tenants.js';
import { DictionaryAddresses } from '../common/definitions.js';
import { realNow } from '../common/liveness.js';
import {
  BUS_CELL,
  ControlBlock,
  cellOf,
  CLOCK_CELL,
  DICTIONARIES_CELL,
  TENANTS_CELL,
} from '../common/control-block.js';
import { NO_SLOT, TenantTable } from '../common/tenant-table.js';
import { SharedIndex } from './shared-index.js';
import { CellWriter } from '../common/seqlock.js';

export class SharedStore extends Store {
  readonly control: ControlBlock;
  readonly cells: CellWriter;
  readonly tenantTable: TenantTable;
  readonly dictionaryAddresses = new DictionaryAddresses();

  constructor(log: Log, settings: Settings, hashKey: HashKey, warnings: Warnings) {
    const control = ControlBlock.create();
    const cells = new CellWriter(control);
    // Not `hashKey`, which a `seed` makes public.
    const [low, high] = secretWords(2);
    const tenantTable = new TenantTable({ low, high });
    const tenants = new SharedTenants(settings, tenantTable, cells);
    const clock = new SharedClock(settings.clock, warnings, control, cells);
    super(log, tenants, clock, hashKey, new SharedIndex(log.pool, control, cells));
    this.control = control;
    this.cells = cells;
    this.tenantTable = tenantTable;
  }

  /** Readers check the time themselves, so they stop serving even while this thread is paused. */
  override useContact(contact: Contact): void {
    super.useContact(contact);
    contact.onChange = (): void => {
      const mark = this.cells.begin(BUS_CELL);
      // A pause between the two readings makes this earlier, and never later.
      this.control.servesUntil[0] = realNow() + (contact.servesUntilMs - performance.now());
      this.cells.end(mark);
    };
    contact.onChange();
  }

  override beginChange(hash: number): number {
    return this.cells.begin(cellOf(hash));
  }

  override endChange(mark: number): void {
    this.cells.end(mark);
  }

  override publishDictionary(number: number, address: Address): void {
    const mark = this.cells.begin(DICTIONARIES_CELL);
    this.dictionaryAddresses.set(number, address);
    this.cells.end(mark);
  }

  override setLifetime(
    entry: Address,
    expiresAt: number,
    discardAt: number,
    slideMs: number,
  ): void {
    const mark = this.beginChange(this.hashOf(entry));
    super.setLifetime(entry, expiresAt, discardAt, slideMs);
    this.endChange(mark);
  }

  override slide(entry: Address, hitAt: number): void {
    const mark = this.beginChange(this.hashOf(entry));
    super.slide(entry, hitAt);
    this.endChange(mark);
  }

  /** Readers reach a chunk through its entry, so moving it changes the entry's cell. */
  override relink(view: DataView, at: number, from: Address, to: Address, hash: number): void {
    const isChunk = record.flagsOf(view, at) & record.CHUNK;
    const mark = this.beginChange(isChunk ? this.hashOf(this.chunks.entryOf(to)) : hash);
    super.relink(view, at, from, to, hash);
    this.endChange(mark);
  }
}

class SharedTenants extends Tenants {
  constructor(
    { tenantDefaults, maxTenants }: Settings,
    private readonly table: TenantTable,
    private readonly cells: CellWriter,
  ) {
    super(tenantDefaults, maxTenants);
  }

  override admit(id: string): Tenant | undefined {
    const tenant = super.admit(id);
    if (tenant !== undefined) this.publish(id, tenant.slot);
    return tenant;
  }

  override remove(tenant: Tenant): void {
    this.publish(tenant.id, NO_SLOT);
    super.remove(tenant);
  }

  protected override renew(tenant: Tenant): void {
    super.renew(tenant);
    this.publish(tenant.id, tenant.slot);
  }

  protected override hideRetired(): void {
    // Tenants lie in memory roughly in the order of their slots, and are read far faster in that order.
    const isRetired = this.bySlot.map((tenant) => tenant?.retired === true);
    const mark = this.cells.begin(TENANTS_CELL);
    this.table.removeWhere((slot) => isRetired[slot]);
    this.cells.end(mark);
  }

  private publish(id: string, slot: number): void {
    const mark = this.cells.begin(TENANTS_CELL);
    this.table.set(id, slot);
    this.cells.end(mark);
  }
}

class SharedClock extends Clock {
  constructor(
    source: (() => number) | undefined,
    warnings: Warnings,
    private readonly control: ControlBlock,
    private readonly cells: CellWriter,
  ) {
    super(source, warnings);
    control.clock.set([0, this.readingAt(0)]);
  }

  override now(): number {
    const now = super.now();
    const { clock } = this.control;
    const readingMs = this.readingAt(now);
    if (readingMs !== clock[1]) {
      const mark = this.cells.begin(CLOCK_CELL);
      clock[0] = now;
      clock[1] = readingMs;
      this.cells.end(mark);
    }
    return now;
  }
}
