// A thread that reads a shared cache as fast as it can, and throws at the first wrong answer.
//
// `floors` has, for each key, the oldest version that may still be read. The owner raises it once a
// write has completed. The first `steadyCount` keys are never absent.
import assert from 'node:assert/strict';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { workerData } from 'node:worker_threads';
import { connect } from 'memshare/threads';
import { keyOf, tenantOf, versionOf } from './labelled-values.mjs';

const { name, floors, progress, steadyCount = 0, seed } = workerData;
const cache = await connect(name, { timeout: 60_000 });
let state = seed + 1;
const random = () => (state = (state * 48_271) % 0x7fffffff) / 0x7fffffff;

for (;;) {
  let found = 0;
  for (let i = 0; i < 1000; i++) {
    const number = Math.floor(floors.length * random() ** 3);
    const tenant = number < steadyCount ? 'steady' : tenantOf(number);
    const floor = Atomics.load(floors, number);
    const value = cache[i % 4 === 0 ? 'getFrozen' : 'get'](tenant, keyOf(number));
    if (value === undefined) {
      assert.ok(number >= steadyCount, `key ${number} stayed, but was missed`);
    } else {
      assert.ok(versionOf(number, value) >= floor, `key ${number} is older than version ${floor}`);
      found++;
    }
  }
  Atomics.add(progress, 0, 1000);
  Atomics.add(progress, 1, found);
  if (random() < 0.1) await nextTurn();
}
