import { isWide } from '../codec/text.js';
import * as record from '../log/record.js';
import { NO_ADDRESS } from '../log/segment.js';
import type { RejectReason } from '../options/types.js';
import type { Store } from '../store/store.js';
import { NO_WEIGHT, tagName, type TagReference, type Tags } from '../store/tags.js';
import { probe } from '../table/probe.js';
import { INDEX_CHARGE_BYTES, type Tenant } from '../tenants/tenant.js';
import type { Room } from './room.js';

/** Attaches tags to an entry that is about to be written, and writes the records of those that are new. */
export class Tagger {
  constructor(
    private readonly store: Store,
    private readonly tags: Tags,
    private readonly room: Room,
  ) {}

  namesOf(tags: readonly string[]): string[] {
    return [...new Set(tags.map(tagName))];
  }

  /** At least what the records of these tags are charged. */
  chargeBytes(names: readonly string[]): number {
    let bytes = 0;
    for (const name of names) {
      const payloadBytes = (isWide(name) ? 2 : 1) * name.length + NO_WEIGHT.lengthBytes;
      bytes += this.store.shapes.footprintBytes(record.TAG, payloadBytes) + INDEX_CHARGE_BYTES;
    }
    return bytes;
  }

  /** Acquires all the tags, or none. */
  acquire(tenant: Tenant, names: readonly string[], weight: number): TagReference[] | RejectReason {
    const { store } = this;
    const references: TagReference[] = [];
    for (const name of names) {
      let tag = store.find(tenant, name, record.TAG);
      if (tag === NO_ADDRESS) {
        const payloadBytes = probe.lengthBytes + NO_WEIGHT.lengthBytes;
        const footprintBytes = store.shapes.footprintBytes(probe.form, payloadBytes);
        const refusal = this.room.forRecord(tenant, probe.hash, footprintBytes);
        if (refusal !== undefined) {
          this.release(tenant, references, weight);
          return refusal;
        }
        tag = store.insert(tenant, probe.form, NO_WEIGHT, undefined, 0);
      }
      references.push(this.tags.acquire(tag, weight));
    }
    return references;
  }

  release(tenant: Tenant, references: readonly TagReference[], weight: number): void {
    this.tags.release(tenant, references, weight);
  }
}
