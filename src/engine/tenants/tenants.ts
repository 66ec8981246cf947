/**
 * The register of tenants, and the totals over them.
 *
 * Records name their owner by slot. To clear a tenant in constant time, it moves to a new slot and
 * leaves a retired stand-in at the old one: its records can no longer be found, and the sweeper
 * frees them later.
 */
import { SLOT_COUNT } from '../log/record.js';
import type { TenantSettings } from '../../options/settings.js';
import { type CounterName, Counters, INDEX_CHARGE_BYTES, Tenant } from './tenant.js';

/** This many tenants that gave up their place are remembered, so that their counters can be read. */
const MAX_VACANT = 256;

/** Ids stay on the heap, and often come from a request. */
export const MAX_ID_LENGTH = 1024;

export interface MembershipObserver {
  join(tenant: Tenant): void;
  leave(tenant: Tenant): void;
}

export class Tenants {
  readonly totals = new Counters();
  /** The tenants that are configured or hold something. */
  readonly joined = new Set<Tenant>();
  readonly bySlot: (Tenant | undefined)[] = [];
  observer: MembershipObserver | undefined = undefined;

  /** These three leave out retired tenants. */
  bytes = 0;
  entries = 0;
  invalidBytes = 0;
  retiredBytes = 0;
  reservedBytes = 0;
  /** How many joined tenants have reserved nothing. */
  unreservedCount = 0;

  private readonly byId = new Map<string, Tenant>();
  private readonly vacant = new Set<Tenant>();
  private readonly freeSlots: number[] = [];
  private admissions = 0;
  private lastFound: Tenant | undefined = undefined;
  /** An overwrite empties a tenant for a moment, and that must not cost it its place. */
  private writer: Tenant | undefined = undefined;

  constructor(
    readonly defaults: TenantSettings,
    readonly maxCount: number,
  ) {}

  /** Whether the slots left might not cover clearing every tenant. */
  get isShortOfSlots(): boolean {
    return this.bySlot.length - this.freeSlots.length > SLOT_COUNT - 2 * this.maxCount;
  }

  find(id: string): Tenant | undefined {
    const { lastFound } = this;
    if (lastFound !== undefined && lastFound.id === id) return lastFound;
    return (this.lastFound = this.byId.get(id));
  }

  /** Adds one to a counter of the cache, and of the tenant if it is known. Hot paths add in place instead. */
  count(tenant: Tenant | undefined, counter: CounterName): void {
    this.totals[counter]++;
    if (tenant !== undefined) tenant[counter]++;
  }

  /** Adds a tenant that `find` did not find, unless its id is too long or every place is taken. */
  admit(id: string): Tenant | undefined {
    if (id.length > MAX_ID_LENGTH) return undefined;
    if (this.byId.size === this.maxCount && !this.forgetVacant()) return undefined;
    const tenant = new Tenant(standalone(id), this.takeSlot(), this.defaults);
    tenant.generation = ++this.admissions;
    this.bySlot[tenant.slot] = tenant;
    this.byId.set(tenant.id, tenant);
    this.noteVacant(tenant);
    return tenant;
  }

  configure(tenant: Tenant, settings: TenantSettings): void {
    if (tenant.joined) this.countReservation(tenant, -1);
    tenant.settings = settings;
    tenant.configured = true;
    if (tenant.joined) this.countReservation(tenant, 1);
    else this.join(tenant);
  }

  beginWrite(tenant: Tenant): void {
    this.writer = tenant;
    if (!tenant.joined) this.join(tenant);
  }

  endWrite(tenant: Tenant): void {
    this.writer = undefined;
    if (tenant.logBytes === 0) this.vacate(tenant);
  }

  /** Accounts for one record more (`count` 1) or one fewer (-1). */
  charge(tenant: Tenant, footprintBytes: number, count: number, isTag: boolean): void {
    tenant.logBytes += count * footprintBytes;
    if (isTag) {
      tenant.tags += count;
      tenant.tagBytes += count * footprintBytes;
    } else {
      tenant.entries += count;
    }
    if (tenant.retired) {
      this.retiredBytes += count * footprintBytes;
      if (tenant.logBytes === 0) this.freeSlot(tenant);
      return;
    }
    this.bytes += count * (footprintBytes + (isTag ? INDEX_CHARGE_BYTES : tenant.entryChargeBytes));
    if (!isTag) this.entries += count;
    if (tenant.logBytes === 0 && tenant !== this.writer) this.vacate(tenant);
  }

  chargeInvalid(tenant: Tenant, changeBytes: number): void {
    if (tenant.retired) return;
    tenant.invalidBytes += changeBytes;
    this.invalidBytes += changeBytes;
  }

  chargeDictionary(tenant: Tenant, changeBytes: number): void {
    tenant.dictionaryBytes += changeBytes;
    this.bytes += changeBytes;
  }

  /** Replaces a tenant's index of its own hashes, and with it what its entries are charged. */
  setOwnHashes(tenant: Tenant, ownHashes: Tenant['ownHashes']): void {
    this.bytes -= tenant.bytes;
    tenant.ownHashes?.release();
    tenant.ownHashes = ownHashes;
    this.bytes += tenant.bytes;
  }

  /** Disowns all of a tenant's records. */
  retire(tenant: Tenant): void {
    const { logBytes, entries, tags, tagBytes } = tenant;
    if (logBytes === 0) return;
    const standIn = new Tenant(tenant.id, tenant.slot, this.defaults);
    Object.assign(standIn, { retired: true, logBytes, entries, tags, tagBytes });
    this.bySlot[standIn.slot] = standIn;
    this.retiredBytes += logBytes;
    this.bytes -= tenant.bytes - tenant.dictionaryBytes;
    this.entries -= entries;
    this.chargeInvalid(tenant, -tenant.invalidBytes);

    Object.assign(tenant, { slot: this.takeSlot(), logBytes: 0, entries: 0, tags: 0, tagBytes: 0 });
    this.bySlot[tenant.slot] = tenant;
    this.vacate(tenant);
  }

  /** Forgets a tenant that holds nothing. */
  remove(tenant: Tenant): void {
    if (tenant.joined) this.leave(tenant);
    this.vacant.delete(tenant);
    this.byId.delete(tenant.id);
    this.lastFound = undefined;
    this.freeSlot(tenant);
  }

  /** Afterwards no tenant is found, so every read is a miss. */
  close(): void {
    for (const tenant of this.joined) {
      tenant.ownHashes?.release();
      tenant.compression = undefined;
    }
    this.byId.clear();
    this.lastFound = undefined;
  }

  private join(tenant: Tenant): void {
    tenant.joined = true;
    this.joined.add(tenant);
    this.vacant.delete(tenant);
    this.countReservation(tenant, 1);
    this.observer?.join(tenant);
  }

  private leave(tenant: Tenant): void {
    tenant.joined = false;
    this.joined.delete(tenant);
    this.countReservation(tenant, -1);
    this.observer?.leave(tenant);
  }

  private vacate(tenant: Tenant): void {
    if (tenant.configured) return;
    this.setOwnHashes(tenant, undefined);
    this.leave(tenant);
    this.noteVacant(tenant);
  }

  private noteVacant(tenant: Tenant): void {
    if (this.vacant.size === MAX_VACANT) this.forgetVacant();
    this.vacant.add(tenant);
  }

  private forgetVacant(): boolean {
    const [oldest] = this.vacant;
    if (oldest !== undefined) this.remove(oldest);
    return oldest !== undefined;
  }

  private countReservation({ settings }: Tenant, sign: number): void {
    this.reservedBytes += sign * settings.reservedBytes;
    if (settings.reservedBytes === 0) this.unreservedCount += sign;
  }

  private takeSlot(): number {
    return this.freeSlots.pop() ?? this.bySlot.length;
  }

  private freeSlot(tenant: Tenant): void {
    this.bySlot[tenant.slot] = undefined;
    this.freeSlots.push(tenant.slot);
  }
}

/**
 * V8 holds a substring as a pointer into its parent, so an id cut from a request would keep the whole
 * request alive. The name of a property is always a string of its own.
 */
export function standalone(text: string): string {
  const holder = Object.create(null) as Record<string, true>;
  holder[text] = true;
  return Object.keys(holder)[0];
}
