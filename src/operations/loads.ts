/** A call of a loader that has yet to settle. */
export interface Load {
  readonly tenant: string;
  readonly key: string;
  /** The names of the tags whose invalidation makes its result out of date. */
  readonly tagNames: Set<string>;
}

interface TenantLoads<L> {
  readonly byKey: Map<string, L>;
  readonly byTag: Map<string, Set<L>>;
  invalidations: number;
}

/**
 * The loads that are current: those that callers may join, and whose results will be stored. A change
 * to a key makes its load out of date. That load runs on for its own callers, but is forgotten here.
 */
export class Loads<L extends Load = Load> {
  private readonly byTenant = new Map<string, TenantLoads<L>>();

  get(tenant: string, key: string): L | undefined {
    return this.byTenant.get(tenant)?.byKey.get(key);
  }

  /** Changes whenever one of the tenant's tags is invalidated, for as long as it has a current load. */
  invalidationsOf(tenant: string): number {
    return this.byTenant.get(tenant)?.invalidations ?? 0;
  }

  add(load: L): void {
    let loads = this.byTenant.get(load.tenant);
    if (loads === undefined) {
      loads = { byKey: new Map(), byTag: new Map(), invalidations: 0 };
      this.byTenant.set(load.tenant, loads);
    }
    loads.byKey.set(load.key, load);
  }

  /** Makes a current load depend on a tag. */
  watch(load: L, tagName: string): void {
    const { byTag } = this.byTenant.get(load.tenant)!;
    load.tagNames.add(tagName);
    byTag.set(tagName, (byTag.get(tagName) ?? new Set()).add(load));
  }

  forgetKey(tenant: string, key: string): void {
    if (this.byTenant.size === 0) return;
    const load = this.get(tenant, key);
    if (load !== undefined) this.forget(load);
  }

  forgetTag(tenant: string, tagName: string): void {
    const loads = this.byTenant.get(tenant);
    if (loads === undefined) return;
    loads.invalidations++;
    for (const load of loads.byTag.get(tagName) ?? []) this.forget(load);
  }

  /** Forgets one tenant's loads, or everyone's. */
  forgetTenant(tenant?: string): void {
    if (tenant === undefined) this.byTenant.clear();
    else this.byTenant.delete(tenant);
  }

  /** Returns whether the load was current. */
  forget(load: L): boolean {
    if (this.get(load.tenant, load.key) !== load) return false;
    const { byKey, byTag } = this.byTenant.get(load.tenant)!;
    byKey.delete(load.key);
    for (const name of load.tagNames) {
      const watchers = byTag.get(name)!;
      watchers.delete(load);
      if (watchers.size === 0) byTag.delete(name);
    }
    if (byKey.size === 0) this.byTenant.delete(load.tenant);
    return true;
  }
}
