import { Timer } from '../support/timer.js';

/** A timer that has been started. */
export interface Alarm {
  cancel(): void;
  /** Keeps the process alive until it rings. */
  hold(): void;
}

export type StartAlarm = (delayMs: number, ring: () => void) => Alarm;

export const startTimer: StartAlarm = (delayMs, ring) => {
  const timer = new Timer(ring);
  timer.set(delayMs);
  return { cancel: () => timer.clear(), hold: () => timer.hold() };
};

/** One alarm for all the loads that one caller has put a `timeout` on. It stops when the last has ended. */
export class Deadline<T> {
  readonly alarm: Alarm;
  private readonly watched = new Set<T>();

  constructor(
    readonly at: number,
    start: (ring: () => void) => Alarm,
    onExpiry: (item: T) => void,
  ) {
    this.alarm = start(() => [...this.watched].forEach(onExpiry));
  }

  watch(item: T): void {
    this.watched.add(item);
  }

  release(item: T): void {
    if (this.watched.delete(item) && this.watched.size === 0) this.alarm.cancel();
  }
}
