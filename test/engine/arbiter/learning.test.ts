/** The learner's arithmetic, on numbers worked by hand. */
import { expect, test } from 'vitest';
import { BAND_STARTS, bandOf, MAX_AGE } from '../../../src/engine/arbiter/learning/bands.js';
import { Profile } from '../../../src/engine/arbiter/learning/profile.js';
import { NO_WAIT, ReuseSample } from '../../../src/engine/arbiter/learning/reuse-sample.js';

const BANDS = 30;
const OLD_AGE = 2000;

/** A profile that has settled on entries that are all read at one age, or never. */
function settledOn(readAge) {
  const profile = new Profile(BANDS, () => OLD_AGE);
  for (let round = 0; round < 30; round++) watch(profile, readAge);
  return profile;
}

function watch(profile, readAge) {
  for (let age = 0; age < Math.min(readAge, 100_000); age += 100)
    profile.noteWait(0, age, 100 * 100);
  for (let read = 0; read < 100 && readAge < Infinity; read++) profile.noteRead(0, readAge);
  profile.fade(1);
}

test('each band starts where the one before ends', () => {
  for (let band = 1; band <= bandOf(MAX_AGE); band++) {
    expect([bandOf(BAND_STARTS[band] - 1), bandOf(BAND_STARTS[band])]).toEqual([band - 1, band]);
  }
});

test('with no evidence, younger entries and those read more often yield more', () => {
  const profile = new Profile(BANDS, () => OLD_AGE);
  const byAge = [10, 100, 101, 1e4, 1e7, 2 ** 40].map((age) => profile.yieldOf(0, age));
  const byClass = [5, 4, 3, 2, 1, 0].map((entryClass) => profile.yieldOf(entryClass, 1000));
  for (const yields of [byAge, byClass]) {
    expect(yields).toEqual([...new Set(yields)].sort((a, b) => b - a));
  }
});

test('an entry of a loop yields about one hit for the ticks that it has left to wait', () => {
  const profile = settledOn(12_000);
  for (const age of [1000, 5000])
    expect(profile.yieldOf(0, age) * (12_000 - age)).toBeCloseTo(1, 0);
  expect(profile.yieldOf(0, 5000)).toBeGreaterThan(1.3 * profile.yieldOf(0, 1000));
});

test('a yield falls soon after the reads that it foretold fail to come', () => {
  const profile = settledOn(12_000);
  const before = profile.yieldOf(0, 10_000);
  watch(profile, Infinity);
  expect(profile.yieldOf(0, 10_000)).toBeLessThan(before / 3);
});

/** The yield at an age that it has never seen, over that at one that it has, if hazards go as `age ** -fading`. */
function yieldBeyondEvidence(fading) {
  const profile = new Profile(BANDS, () => OLD_AGE);
  for (let band = bandOf(OLD_AGE); band <= bandOf(8 * OLD_AGE); band++) {
    const age = BAND_STARTS[band];
    const hazard = 1e-4 * (age / OLD_AGE) ** -fading;
    profile.add([{ accesses: 1, ageTicks: age, reads: 40, waitedTicks: 40 / hazard }]);
  }
  return profile.yieldOf(0, 64 * OLD_AGE) / profile.yieldOf(0, OLD_AGE);
}

test('very old entries keep more of their yield where popularity is seen to last', () => {
  const unseen = new Profile(BANDS, () => OLD_AGE).yieldOf(0, 64 * OLD_AGE) / 1e-4;
  expect(yieldBeyondEvidence(0)).toBeGreaterThan(8 * unseen);
  expect(yieldBeyondEvidence(1.5)).toBeLessThan(2 * unseen);
});

test("a wait belongs to one tenant's key, and its age survives the wrap of 32 bits", () => {
  const sample = new ReuseSample(64);
  sample.begin(-12345, 2 ** 18 - 1, 5, 2 ** 32 - 10);
  const item = sample.find(-12345, 2 ** 18 - 1);
  expect([sample.slotOf(item), sample.classOf(item)]).toEqual([2 ** 18 - 1, 5]);
  expect(sample.ageOf(item, 2 ** 32 + 5)).toBe(15);
  expect(sample.find(-12345, 0)).toBe(NO_WAIT);
});
