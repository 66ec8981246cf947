import { expect, it, onTestFinished, vi } from 'vitest';
import { now } from '../../../src/adapters/next/next-js.js';
import { EXACT_TAGS, Revalidations } from '../../../src/adapters/next/revalidations.js';

function open() {
  let elapsedMs = 0;
  vi.stubGlobal('performance', { timeOrigin: 1e12, now: () => elapsedMs });
  onTestFinished(() => vi.unstubAllGlobals());
  const manifest = new Map();
  const revalidations = new Revalidations(manifest);
  /** Revalidates `count` tags, a millisecond apart, and returns the time of each. */
  async function flood(prefix, count, durations) {
    const times = [];
    for (let i = 0; i < count; i++) {
      elapsedMs++;
      times.push(now());
      revalidations.record(`${prefix}${i}`, durations);
      await revalidations.trimmed();
    }
    return times;
  }
  return { manifest, revalidations, flood };
}

async function* listOf(...tags) {
  yield* tags;
}

it.each([undefined, {}, { expire: 1e6 }])(
  'expires a trimmed tag from no earlier than its revalidation (%j)',
  async (durations) => {
    const { manifest, flood } = open();
    const times = await flood('tag', 5 * EXACT_TAGS, durations);
    expect(manifest.size).toBeLessThan(2 * EXACT_TAGS);
    const wrong = times.filter((time, i) => {
      if (i >= times.length - EXACT_TAGS) return !manifest.has(`tag${i}`);
      const { expired } = manifest.get(`tag${i}`);
      return !manifest.has(`tag${i}`) && !(expired >= time && expired <= now());
    });
    expect(wrong).toEqual([]);
  },
);

it('expires about one other tag in a hundred after 100,000', async () => {
  const { manifest, flood } = open();
  await flood('tag', 100_000);
  const others = Array.from({ length: 10_000 }, (_, i) => manifest.get(`other${i}`));
  expect(others.filter(Boolean).length).toBeLessThan(150);
});

it('keeps pinned tags exact', async () => {
  const { manifest, revalidations, flood } = open();
  const untouched = Array.from({ length: 5000 }, (_, i) => `built${i}`);
  revalidations.pin(listOf('stale0', ...untouched));
  const [stale] = await flood('stale', 1, {});
  await flood('tag', 100_000);
  expect(manifest.get('stale0')).toEqual({ stale });
  expect(untouched.filter((tag) => manifest.get(tag))).toEqual([]);
});

it('remembers a tag that was trimmed before it was pinned', async () => {
  const { manifest, revalidations, flood } = open();
  const [time] = await flood('early', 2 * EXACT_TAGS);
  revalidations.pin(listOf('early0'));
  await flood('late', 2 * EXACT_TAGS);
  expect(manifest.get('early0').expired).toBeGreaterThanOrEqual(time);
});
