import { POSITION_COUNT, positionOf } from '../table/hash-index.js';
import type { Tenant } from '../tenants/tenant.js';
import type { Store } from './store.js';

/**
 * Yields, once each, the hashes of the records that a tenant holds throughout.
 *
 * Entries move in the log, and between the slots and pages of the index, but a key's hash never
 * changes. So the cursor is a position in the order of hashes, and only one page's worth is copied
 * at a time. It ends if the tenant is cleared.
 */
export function* hashesOf(store: Store, tenant: Tenant): Generator<number, void> {
  const { index } = store;
  const { slot } = tenant;
  for (let from = 0; from < POSITION_COUNT && tenant.logBytes > 0;) {
    const page = index.pageAt(from);
    const hashes: number[] = [];
    page.visit(0, Infinity, (hash, address) => {
      if (positionOf(hash) >= from && store.ownerOf(address) === tenant) hashes.push(hash);
    });
    from = index.endOfPageAt(from);
    let previous = 0;
    for (const hash of Int32Array.from(hashes).sort()) {
      if (tenant.slot !== slot) return;
      if (hash !== previous) yield hash;
      previous = hash;
    }
  }
}
