import type { Alarm } from '../loading/alarms.js';

interface Pending {
  readonly at: number;
  readonly ring: () => void;
}

/** A clock that moves only when it is told to, and the alarms that are set on it. */
export class ManualTime {
  nowMs = 0;
  private readonly pending = new Set<Pending>();

  startAlarm(delayMs: number, ring: () => void): Alarm {
    const alarm = { at: this.nowMs + delayMs, ring };
    this.pending.add(alarm);
    return { cancel: () => this.pending.delete(alarm), hold: () => {} };
  }

  /** Rings each alarm that falls due on the way, with the clock at that alarm's time. */
  advance(ms: number): void {
    const endMs = this.nowMs + ms;
    const due = [...this.pending].filter(({ at }) => at <= endMs).sort((a, b) => a.at - b.at);
    for (const alarm of due) {
      if (!this.pending.delete(alarm)) continue;
      this.nowMs = Math.max(this.nowMs, alarm.at);
      alarm.ring();
    }
    this.nowMs = Math.max(this.nowMs, endMs);
  }
}
