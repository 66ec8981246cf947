import type { Address } from '../log/segment.js';
import type { Tenant } from '../tenants/tenant.js';

/** Learns from the traffic. It is told after the entry's record is up to date, and never sees a key. */
export interface Watcher {
  hit(tenant: Tenant, hash: number, entry: Address): void;
  missed(tenant: Tenant, hash: number): void;
  wrote(tenant: Tenant, hash: number, entry: Address): void;
}
