import type { Address } from '../log/segment.js';
import * as contents from './contents.js';
import type { Store } from './store.js';

/** @deprecated Use `plainValueOf` of contents.ts. */
export function plainValueOf(store: Store, _: unknown, entry: Address): { contents(): Uint8Array } {
  return { contents: () => contents.bytesOf(contents.plainValueOf(store, entry)) };
}
