import fc from 'fast-check';
import { afterEach, expect, test, vi } from 'vitest';
import { startAlarm } from '../../src/loading/alarms.js';

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
  vi.unstubAllGlobals();
});

/** Timers that pass for real ones, so that alarms share them. Returns the timers that are set, and a way to move time. */
function useUnmarkedTimers() {
  const timers = new Set<any>();
  let nowMs = 0;
  vi.spyOn(performance, 'now').mockImplementation(() => nowMs);
  vi.stubGlobal('clearTimeout', (timer) => timers.delete(timer));
  vi.stubGlobal('setTimeout', (fire, delayMs) => {
    const hold = (isHeld) => () => (timer.isHeld = isHeld);
    const timer = {
      fire,
      atMs: nowMs + delayMs,
      isHeld: true,
      ref: hold(true),
      unref: hold(false),
    };
    timers.add(timer);
    return timer;
  });
  const tick = () => {
    nowMs++;
    for (const timer of [...timers]) if (timer.atMs <= nowMs && timers.delete(timer)) timer.fire();
    return nowMs;
  };
  return { timers, tick };
}

test('alarms share one timer, and each rings on time unless it is cancelled', () => {
  const plan = fc.record({ startMs: fc.nat(20), delayMs: fc.nat(30), cancelMs: fc.nat(80) });
  const property = fc.property(fc.array(plan, { maxLength: 60, size: 'max' }), (plans) => {
    const { timers, tick } = useUnmarkedTimers();
    const [alarms, rungAt] = [[], plans.map(() => undefined)];
    for (let nowMs = 0; nowMs <= 60; nowMs = tick()) {
      plans.forEach(({ startMs, delayMs, cancelMs }, i) => {
        const ring = () => (rungAt[i] = performance.now());
        if (nowMs === startMs) alarms[i] = startAlarm(delayMs + 1, ring);
        if (nowMs === startMs + cancelMs) alarms[i].cancel();
      });
      expect(timers.size).toBeLessThanOrEqual(1);
    }
    const dueAt = ({ startMs, delayMs, cancelMs }) =>
      cancelMs > delayMs ? startMs + delayMs + 1 : undefined;
    expect(rungAt).toEqual(plans.map(dueAt));
  });
  fc.assert(property, { seed: 1, numRuns: 40 });
});

test('the timer holds the process open only while a held alarm waits', () => {
  const { timers, tick } = useUnmarkedTimers();
  const isHeld = () => [...timers].some((timer) => timer.isHeld);
  const [soon, late] = [1, 50].map((delayMs) => startAlarm(delayMs, () => {}));
  expect(isHeld()).toBe(false);
  for (const alarm of [soon, late, late]) alarm.hold();
  tick();
  expect(isHeld()).toBe(true);
  late.cancel();
  expect(isHeld()).toBe(false);
});

test('alarms keep the time of fake timers that leave performance.now() alone', () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  const [first, second] = [vi.fn(), vi.fn()];
  startAlarm(50, first);
  vi.advanceTimersByTime(30);
  startAlarm(50, second);
  vi.advanceTimersByTime(49);
  expect([first.mock.calls.length, second.mock.calls.length]).toEqual([1, 0]);
  vi.advanceTimersByTime(1);
  expect(second).toHaveBeenCalledOnce();
});
