import fc from 'fast-check';
import { afterEach, expect, test, vi } from 'vitest';
import { startAlarm } from '../../src/loading/alarms.js';

afterEach(() => {
  vi.useRealTimers();
  vi.unstubAllGlobals();
});

/** Timers that pass for real ones, so that alarms reuse them. */
function useUnmarkedTimers() {
  const time = { nowMs: 0, madeCount: 0, timers: new Set(), tick };
  vi.stubGlobal('clearTimeout', (timer) => time.timers.delete(timer));
  vi.stubGlobal('setTimeout', (fire, delayMs) => {
    const timer = { fire, isHeld: true };
    timer.ref = () => (timer.isHeld = true);
    timer.unref = () => (timer.isHeld = false);
    timer.refresh = () => (timer.atMs = time.nowMs + delayMs);
    timer.refresh();
    time.timers.add(timer);
    time.madeCount++;
    return timer;
  });
  function tick() {
    time.nowMs++;
    for (const timer of [...time.timers])
      if (timer.atMs <= time.nowMs && time.timers.delete(timer)) timer.fire();
  }
  return time;
}

test('each alarm rings on time, unless it is cancelled', () => {
  const delayMs = fc.integer({ min: 1, max: 20 });
  const plan = fc.record({ startMs: fc.nat(30), delayMs, cancelMs: fc.nat(25) });
  const property = fc.property(fc.array(plan, { maxLength: 90, size: 'max' }), (plans) => {
    const time = useUnmarkedTimers();
    const [alarms, rungAt] = [[], plans.map(() => undefined)];
    for (; time.nowMs <= 60; time.tick()) {
      plans.forEach(({ startMs, delayMs, cancelMs }, i) => {
        const ring = () => (rungAt[i] = time.nowMs);
        if (time.nowMs === startMs) alarms[i] = startAlarm(delayMs, ring);
        if (time.nowMs === startMs + cancelMs) alarms[i].cancel();
      });
    }
    const dueAt = ({ startMs, delayMs, cancelMs }) =>
      cancelMs >= delayMs ? startMs + delayMs : undefined;
    expect(rungAt).toEqual(plans.map(dueAt));
  });
  fc.assert(property, { seed: 1, numRuns: 40 });
});

test('alarms that follow each other share a timer, and few timers are left running', () => {
  const time = useUnmarkedTimers();
  for (let i = 0; i < 100; i++) startAlarm(50 + (i % 2), () => {}).cancel();
  expect(time.madeCount).toBe(2);
  for (let i = 0; i < 100; i++) startAlarm(100 + i, () => {}).cancel();
  expect(time.timers.size).toBe(16);
});

test('a timer holds the process open only while its alarm is held', () => {
  const { timers } = useUnmarkedTimers();
  const isHeld = () => [...timers].some((timer) => timer.isHeld);
  const alarm = startAlarm(50, () => {});
  expect(isHeld()).toBe(false);
  alarm.hold();
  expect(isHeld()).toBe(true);
  alarm.cancel();
  startAlarm(50, () => {});
  expect(isHeld()).toBe(false);
});

test('an alarm under fake timers does not reuse a real one', () => {
  startAlarm(50, () => {}).cancel();
  vi.useFakeTimers();
  const ring = vi.fn();
  startAlarm(50, ring);
  vi.advanceTimersByTime(50);
  expect(ring).toHaveBeenCalledOnce();
});
