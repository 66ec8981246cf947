/**
 * The timeouts of loads. Nearly all are cancelled, and to set and clear a timer for each would be a third of
 * the cost of a miss. So a thread's alarms wait in one binary heap, under one timer that is set for the
 * earliest. The timer is left running when that alarm is cancelled, and then holds no process open.
 */
import { Timer } from '../support/timer.js';

export interface Alarm {
  cancel(): void;
  /** Keeps the process alive until it rings or is cancelled. */
  hold(): void;
}

export type StartAlarm = (delayMs: number, ring: () => void) => Alarm;

const NOT_QUEUED = -1;

let sharedQueue: AlarmQueue | undefined;

/** A test's fake timers keep a time that `performance.now()` may not show, so under them each alarm has its own queue. */
export const startAlarm: StartAlarm = (delayMs, ring) => {
  if (!sharedQueue?.timer.willFire) sharedQueue = new AlarmQueue();
  return sharedQueue.add(delayMs, ring);
};

class QueuedAlarm implements Alarm {
  /** Its place in the heap. */
  index = NOT_QUEUED;
  isHeld = false;

  constructor(
    private readonly queue: AlarmQueue,
    readonly atMs: number,
    readonly ring: () => void,
  ) {}

  cancel(): void {
    if (this.index !== NOT_QUEUED) this.queue.remove(this);
  }

  hold(): void {
    if (this.index === NOT_QUEUED || this.isHeld) return;
    this.isHeld = true;
    this.queue.countHeld(1);
  }
}

class AlarmQueue {
  readonly timer = new Timer(() => this.ringDue());
  private readonly heap: QueuedAlarm[] = [];
  /** The global is a getter, which costs as much as the reading. */
  private readonly time = performance;
  private timerAtMs = Infinity;
  private heldCount = 0;

  add(delayMs: number, ring: () => void): Alarm {
    const alarm = new QueuedAlarm(this, this.time.now() + delayMs, ring);
    this.settle(alarm, this.heap.length);
    if (alarm.atMs < this.timerAtMs) this.setTimer(alarm.atMs, delayMs);
    return alarm;
  }

  remove(alarm: QueuedAlarm): void {
    const last = this.heap.pop()!;
    if (last !== alarm) this.settle(last, alarm.index);
    alarm.index = NOT_QUEUED;
    if (alarm.isHeld) this.countHeld(-1);
    if (this.heap.length === 0 && this.timer.isFake) this.timer.clear();
  }

  countHeld(change: number): void {
    this.heldCount += change;
    this.timer.hold(this.heldCount > 0);
  }

  private setTimer(atMs: number, delayMs: number): void {
    this.timerAtMs = atMs;
    this.timer.set(delayMs);
    this.timer.hold(this.heldCount > 0);
  }

  private ringDue(): void {
    const { heap } = this;
    const nowMs = Math.max(this.time.now(), this.timerAtMs);
    const due: QueuedAlarm[] = [];
    while (heap.length > 0 && heap[0].atMs <= nowMs) {
      due.push(heap[0]);
      this.remove(heap[0]);
    }
    if (heap.length > 0) this.setTimer(heap[0].atMs, heap[0].atMs - nowMs);
    for (const alarm of due) alarm.ring();
  }

  /** Puts an alarm in the heap, sifting up or down from the free place at `index`. */
  private settle(alarm: QueuedAlarm, index: number): void {
    const { heap } = this;
    while (index > 0 && heap[(index - 1) >> 1].atMs > alarm.atMs) {
      index = this.move((index - 1) >> 1, index);
    }
    for (let child = 2 * index + 1; child < heap.length; child = 2 * index + 1) {
      if (child + 1 < heap.length && heap[child + 1].atMs < heap[child].atMs) child++;
      if (heap[child].atMs >= alarm.atMs) break;
      index = this.move(child, index);
    }
    heap[index] = alarm;
    alarm.index = index;
  }

  /** Returns the place that is now free. */
  private move(from: number, to: number): number {
    (this.heap[to] = this.heap[from]).index = to;
    return from;
  }
}
