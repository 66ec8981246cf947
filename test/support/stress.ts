/** Heavy traffic with values that check themselves, against what was last written for each key. */
import assert from 'node:assert/strict';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Random } from '../../src/support/random.js';
import { keyOf, tenantOf, TENANTS, valueOf, versionOf } from './labelled-values.mjs';

const TAG_COUNT = 64;

export class Stress {
  hits = 0;
  /**
   * For each key, the oldest version that may still be read: the last one written, or a later one that
   * no value has. Off the heap, so that the heap can be watched, and shared, so that threads can check too.
   */
  readonly floors: Int32Array;
  private readonly random: Random;
  private readonly isTagged: Uint8Array;
  private version = 0;

  constructor(
    private readonly cache,
    keyCount: number,
    seed: number,
  ) {
    this.random = new Random(seed);
    this.floors = new Int32Array(new SharedArrayBuffer(4 * keyCount));
    this.isTagged = new Uint8Array(keyCount);
  }

  /** Mostly yields as a service does, with a synchronous burst now and then. */
  async run(operations: number) {
    for (let left = operations; left > 0;) {
      const batch = Math.min(left, this.random.below(2000) === 0 ? 20_000 : 50);
      for (let i = 0; i < batch; i++) this.step();
      left -= batch;
      await nextTurn();
    }
  }

  private step() {
    const { cache, random, floors } = this;
    const number = Math.floor(floors.length * random.fraction() ** 3);
    const [tenant, key] = [tenantOf(number), keyOf(number)];
    const roll = random.fraction();
    if (roll < 0.5) {
      const value = roll < 0.05 ? cache.getFrozen(tenant, key) : cache.get(tenant, key);
      if (value === undefined) return;
      this.hits++;
      assert.equal(versionOf(number, value), floors[number]);
    } else if (roll < 0.94) {
      const lifetime =
        roll < 0.55 ? { ttl: 1 + random.below(500), sliding: roll < 0.51 } : undefined;
      const tags = roll >= 0.55 && roll < 0.57 ? { tags: [`t${number % TAG_COUNT}`] } : undefined;
      assert.ok(cache.set(tenant, key, valueOf(number, ++this.version), lifetime ?? tags));
      this.isTagged[number] = Number(tags !== undefined);
      Atomics.store(floors, number, this.version);
    } else if (roll < 0.97) {
      if (cache.touch(tenant, key, 1e9)) assert.ok(cache.remainingTtl(tenant, key) > 1e8);
    } else if (roll < 0.99999) {
      cache.delete(tenant, key);
      Atomics.store(floors, number, ++this.version);
    } else if (roll < 0.999999) {
      cache.invalidateTag(tenant, `t${number % TAG_COUNT}`);
      this.outdate(number, TAG_COUNT, (i) => this.isTagged[i] === 1);
    } else {
      cache.clear(tenant);
      this.outdate(number, TENANTS.length, () => true);
    }
  }

  private outdate(number, stride, isAffected) {
    this.version++;
    for (let i = number % stride; i < this.floors.length; i += stride) {
      if (isAffected(i)) Atomics.store(this.floors, i, this.version);
    }
  }
}
