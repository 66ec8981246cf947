/**
 * Where a change comes from: a call of the cache, a call of `cache.local`, the bus, or the result of a load.
 * Only the first travels on the bus, and all but the last overtake the loads under way.
 */
export type Origin = 'call' | 'local' | 'bus' | 'load';

/** Work under way whose result a write can make out of date: a load, or a restore. */
export interface WriteListener {
  /** `overtakesLoads` is false for a `touch`, and for the result of a load. */
  keyChanged(tenant: string, key: string, overtakesLoads: boolean): void;
  tagInvalidated(tenant: string, tagName: string): void;
  /** One tenant is being cleared, or all of them. A bus clears all at its first contact. */
  tenantCleared(tenant: string | undefined, isFirstContact: boolean): void;
}

/** Tells listeners of the user's writes, whether or not the cache held anything that they affect. */
export class WriteListeners implements WriteListener {
  /** Replaced rather than changed, so that a listener may leave while it is being told. */
  private listeners: readonly WriteListener[] = [];

  add(listener: WriteListener): void {
    this.listeners = [...this.listeners, listener];
  }

  remove(listener: WriteListener): void {
    this.listeners = this.listeners.filter((other) => other !== listener);
  }

  keyChanged(tenant: string, key: string, overtakesLoads: boolean): void {
    const { listeners } = this;
    for (let i = 0; i < listeners.length; i++) listeners[i].keyChanged(tenant, key, overtakesLoads);
  }

  tagInvalidated(tenant: string, tagName: string): void {
    for (const listener of this.listeners) listener.tagInvalidated(tenant, tagName);
  }

  tenantCleared(tenant: string | undefined, isFirstContact = false): void {
    for (const listener of this.listeners) listener.tenantCleared(tenant, isFirstContact);
  }
}
