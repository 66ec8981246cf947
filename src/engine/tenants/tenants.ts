/**
 * The register of tenants, and the totals over them.
 *
 * Records name their owner by slot, so a clear need not touch them. It has two steps. The tenant is first
 * retired, which makes all its records garbage. It is then renewed: it moves to a new slot, and leaves a
 * retired stand-in at the old one until the sweeper has freed its records.
 *
 * Renewing costs far more than retiring. So a clear of very many tenants only retires them, and each is
 * renewed when it is next looked up, or when its last record is swept.
 */
import { SLOT_COUNT } from '../log/record.js';
import type { TenantSettings } from '../../options/settings.js';
import { type CounterName, Counters, INDEX_CHARGE_BYTES, Tenant } from './tenant.js';

/** This many tenants that gave up their place are remembered, so that their counters can be read. */
const MAX_VACANT = 256;

/** A clear of up to this many tenants renews them at once. */
const MAX_RENEWED_AT_ONCE = 1024;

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
  /** Told of a tenant that was cleared, before it is used again. */
  onRenew: (tenant: Tenant) => void = () => {};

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
  /** How many tenants await renewal. */
  private retiredCount = 0;
  /** The retired tenants that will give up their place once renewed. Some may have been renewed already. */
  private leaving: Tenant[] = [];
  private admissions = 0;
  private lastFound: Tenant | undefined = undefined;
  /**
   * The tenant being written to. Replacing its only entry empties it for a moment, which must not cost it its
   * place.
   */
  private writer: Tenant | undefined = undefined;

  constructor(
    readonly defaults: TenantSettings,
    readonly maxCount: number,
  ) {}

  /**
   * The number of stand-ins, as a share of the most allowed. Above 1, too few slots are left to clear every
   * tenant.
   */
  get standInLoad(): number {
    const standIns = this.bySlot.length - this.freeSlots.length - this.byId.size;
    return standIns / (SLOT_COUNT - 2 * this.maxCount);
  }

  find(id: string): Tenant | undefined {
    const { lastFound } = this;
    if (lastFound !== undefined && lastFound.id === id) return lastFound;
    const tenant = this.byId.get(id);
    if (tenant?.retired) this.renew(tenant);
    return (this.lastFound = tenant);
  }

  /** The ids of the tenants that are configured or hold something. */
  ids(): string[] {
    const present = [...this.joined].filter(({ retired, configured }) => configured || !retired);
    return present.map(({ id }) => id);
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
      if (tenant.logBytes > 0) return;
      return tenant.joined ? this.renew(tenant) : this.freeSlot(tenant);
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

  /** Makes all of a tenant's records garbage. */
  clear(tenant: Tenant): void {
    if (tenant.logBytes === 0) return this.onRenew(tenant);
    this.retire(tenant);
    this.renew(tenant);
  }

  /** Clears every tenant, and its accounts of compression. */
  clearAll(): void {
    const isAtOnce = this.joined.size <= MAX_RENEWED_AT_ONCE;
    this.lastFound = undefined;
    for (const tenant of this.joined) {
      if (tenant.retired) continue;
      this.bytes -= tenant.dictionaryBytes;
      tenant.dictionaryBytes = 0;
      tenant.compression = undefined;
      if (isAtOnce) {
        this.clear(tenant);
      } else if (tenant.logBytes > 0) {
        this.retire(tenant);
        if (!tenant.configured) this.leaving.push(tenant);
      }
    }
    if (!isAtOnce) this.hideRetired();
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
    this.leaving = [];
    this.byId.clear();
    this.lastFound = undefined;
  }

  /** Other threads, if any read this store, must stop finding the tenants that await renewal. */
  protected hideRetired(): void {}

  protected renew(tenant: Tenant): void {
    const { id, slot, logBytes, entries, tags, tagBytes } = tenant;
    if (logBytes > 0) {
      const standIn = (this.bySlot[slot] = new Tenant(id, slot, this.defaults));
      Object.assign(standIn, { retired: true, logBytes, entries, tags, tagBytes });
      tenant.slot = this.takeSlot();
      this.bySlot[tenant.slot] = tenant;
    }
    tenant.retired = false;
    tenant.logBytes = tenant.entries = tenant.tags = tenant.tagBytes = 0;
    if (--this.retiredCount === 0 && this.leaving.length > 0) this.leaving = [];
    this.onRenew(tenant);
    this.vacate(tenant);
  }

  private retire(tenant: Tenant): void {
    this.retiredBytes += tenant.logBytes;
    this.bytes -= tenant.bytes - tenant.dictionaryBytes;
    this.entries -= tenant.entries;
    this.invalidBytes -= tenant.invalidBytes;
    tenant.invalidBytes = 0;
    tenant.retired = true;
    this.retiredCount++;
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
    while (this.vacant.size === 0 && this.leaving.length > 0) {
      const tenant = this.leaving.pop()!;
      if (tenant.retired) this.renew(tenant);
    }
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
