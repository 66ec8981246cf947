/** Heavy traffic with values that check themselves: each is made from its key and its version. */
import assert from 'node:assert/strict';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Random } from '../../src/support/random.js';

const TENANTS = ['a', 'b', 'c', 'd'];
const ABSENT = 0;

function valueOf(number, version) {
  const label = `${number}:${version};`;
  const scale = version % 997 === 0 ? 2000 : 24;
  return label.repeat(1 + ((number + version) % scale));
}

export class Stress {
  hits = 0;
  private readonly random: Random;
  /** The version last written for each key, or ABSENT. Off the heap, so that the heap can be watched. */
  private readonly versions: Int32Array;
  private version = 0;

  constructor(
    private readonly cache,
    keyCount: number,
    seed: number,
  ) {
    this.random = new Random(seed);
    this.versions = new Int32Array(keyCount);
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
    const { cache, random, versions } = this;
    const number = Math.floor(versions.length * random.fraction() ** 3);
    const [tenant, key] = [TENANTS[number % TENANTS.length], `key:${number}`];
    const roll = random.fraction();
    if (roll < 0.5) {
      const value = cache.get(tenant, key);
      if (value === undefined) return;
      this.hits++;
      assert.equal(
        value,
        versions[number] === ABSENT ? undefined : valueOf(number, versions[number]),
      );
    } else if (roll < 0.94) {
      versions[number] = ++this.version;
      const options =
        roll < 0.55
          ? { ttl: 1 + random.below(500) }
          : roll < 0.57
            ? { tags: [`t${number % 64}`] }
            : undefined;
      assert.ok(cache.set(tenant, key, valueOf(number, this.version), options));
    } else if (roll < 0.97) {
      if (cache.touch(tenant, key, 1e9)) assert.ok(cache.remainingTtl(tenant, key) > 1e8);
    } else if (roll < 0.99999) {
      versions[number] = ABSENT;
      cache.delete(tenant, key);
    } else if (roll < 0.999999) {
      cache.invalidateTag(tenant, `t${number % 64}`);
    } else {
      for (let i = number % TENANTS.length; i < versions.length; i += TENANTS.length)
        versions[i] = ABSENT;
      cache.clear(tenant);
    }
  }
}
