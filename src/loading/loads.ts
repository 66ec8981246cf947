/**
 * The register of the loads under way. A load is current while its result is fit to be stored. A change to
 * its key overtakes it: it then runs on for its own callers, but is forgotten here.
 *
 * A load may come to depend on a tag at any time, even as it ends. So invalidations are not matched
 * against loads as they happen. They are numbered and remembered, and a load asks about its tags.
 */
import type { WriteListener, WriteListeners } from '../engine/operations/write-listeners.js';
import type { Load } from './load.js';

/**
 * Past this, a tenant's oldest invalidations are forgotten. To be safe, each then counts as invalidating every
 * tag.
 */
const MAX_REMEMBERED_TAGS = 16_384;

/** The number of the last invalidation of each of a tenant's tags, kept in two generations. */
class Invalidations {
  private recent = new Map<string, number>();
  private earlier = new Map<string, number>();
  /** The highest numbers in the earlier generation, and among those that were forgotten. */
  private earlierUpTo = 0;
  private forgottenUpTo = 0;

  add(tagName: string, number: number): void {
    this.recent.set(tagName, number);
    if (this.recent.size < MAX_REMEMBERED_TAGS) return;
    this.forgottenUpTo = this.earlierUpTo;
    this.earlierUpTo = number;
    this.earlier = this.recent;
    this.recent = new Map();
  }

  lastOf(tagName: string): number {
    return this.recent.get(tagName) ?? this.earlier.get(tagName) ?? this.forgottenUpTo;
  }
}

class TenantLoads {
  /** Only those that a current load could ask about. */
  invalidations: Invalidations | undefined = undefined;
  callCount = 0;
  /** The newest current load of each key. A tenant often has just one, which then needs no `Map`. */
  private lone: Load | undefined = undefined;
  private others: Map<string, Load> | undefined = undefined;

  get isEmpty(): boolean {
    return this.lone === undefined && !this.others?.size;
  }

  get(key: string): Load | undefined {
    return this.lone !== undefined && this.lone.key === key ? this.lone : this.others?.get(key);
  }

  /** With no load, it removes the key. */
  set(key: string, load: Load | undefined): void {
    if (this.lone === undefined ? !this.others?.size : this.lone.key === key) this.lone = load;
    else if (load === undefined) this.others!.delete(key);
    else (this.others ??= new Map()).set(key, load);
  }

  all(): Load[] {
    return [...(this.lone ? [this.lone] : []), ...(this.others?.values() ?? [])];
  }
}

export class Loads implements WriteListener {
  /** How many invalidations have been seen. It orders them against loads and their callers. */
  invalidationCount = 0;
  private readonly byTenant = new Map<string, TenantLoads>();
  private callCount = 0;
  private isListening = false;
  /** The last tenant whose calls all ended. It stays registered, since its next miss is likely to come soon. */
  private idleTenant: string | undefined = undefined;

  constructor(private readonly writeListeners: WriteListeners) {}

  /** How many calls of a loader are under way, for a tenant or for all. */
  callsUnderWay(tenant: string | undefined): number {
    return tenant === undefined ? this.callCount : (this.byTenant.get(tenant)?.callCount ?? 0);
  }

  newest(tenant: string, key: string): Load | undefined {
    return this.callCount === 0 ? undefined : this.byTenant.get(tenant)?.get(key);
  }

  /** Whether one of a current load's own tags, or of `others`, has been invalidated since it began. */
  isInvalidated(load: Load, others: readonly string[]): boolean {
    if (load.beganAt === this.invalidationCount) return false;
    const { invalidations } = this.byTenant.get(load.tenant)!;
    if (invalidations === undefined) return false;
    return [...load.dependencies, ...others].some(
      (name) => invalidations.lastOf(name) > load.beganAt,
    );
  }

  /** A call is under way from when its first load is added, until `endCall`. */
  add(load: Load): void {
    if (!this.isListening) this.writeListeners.add(this);
    this.isListening = true;
    let loads = this.byTenant.get(load.tenant);
    if (loads === undefined) this.byTenant.set(load.tenant, (loads = new TenantLoads()));
    if (load === load.call.loads[0]) {
      loads.callCount++;
      this.callCount++;
    }
    load.isCurrent = true;
    load.earlier = loads.get(load.key);
    loads.set(load.key, load);
  }

  /** Call once all the call's loads are over. */
  endCall(tenant: string): void {
    this.callCount--;
    const { byTenant, idleTenant } = this;
    if (--byTenant.get(tenant)!.callCount > 0 || tenant === idleTenant) return;
    if (idleTenant !== undefined && byTenant.get(idleTenant)!.callCount === 0)
      byTenant.delete(idleTenant);
    this.idleTenant = tenant;
  }

  forget(load: Load): void {
    if (!load.isCurrent) return;
    const loads = this.byTenant.get(load.tenant)!;
    let later = loads.get(load.key)!;
    if (later !== load) {
      while (later.earlier !== load) later = later.earlier!;
      later.earlier = load.earlier;
    } else {
      loads.set(load.key, load.earlier);
    }
    load.isCurrent = false;
    load.earlier = undefined;
    if (loads.isEmpty) loads.invalidations = undefined;
  }

  /** Forgets a current load, and those of its key that began before it. */
  forgetUpTo(load: Load): void {
    while (load.earlier !== undefined) this.forget(load.earlier);
    this.forget(load);
  }

  keyChanged(tenant: string, key: string, overtakesLoads: boolean): void {
    const load = overtakesLoads ? this.newest(tenant, key) : undefined;
    if (load !== undefined) this.forgetUpTo(load);
  }

  tagInvalidated(tenant: string, tagName: string): void {
    const loads = this.byTenant.get(tenant);
    if (loads === undefined || loads.isEmpty) return;
    (loads.invalidations ??= new Invalidations()).add(tagName, ++this.invalidationCount);
  }

  tenantCleared(tenant: string | undefined): void {
    const cleared = tenant === undefined ? this.byTenant.values() : [this.byTenant.get(tenant)];
    for (const loads of cleared) loads?.all().forEach((load) => this.forgetUpTo(load));
  }
}
