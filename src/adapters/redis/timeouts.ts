/**
 * Timeouts that measure Redis, and not this process. One timer serves all the calls that wait.
 *
 * A timer for each call would blame Redis for two delays of our own. While the event loop is held
 * up, commands are not sent and replies are not read. And in a burst, a call spends most of its time
 * queued behind our earlier calls. So the timer ticks, and each tick adds its length to the time that
 * a call has waited, with two exceptions:
 *
 * - The time that the loop was busy in a tick counts for at most a fifth of the call's limit. A pause
 *   thus costs little, while a loop that is never idle still finds out that Redis hangs.
 * - A call's wait starts again when an earlier call is answered in time, since it was not yet its turn.
 *   Later calls do not matter, so the sound masters of a cluster cannot cover for one that hangs.
 */
import { performance } from 'node:perf_hooks';
// The global timers may be faked, or be a browser's.
import { setImmediate, setTimeout } from 'node:timers';
import { withoutContext } from '../../support/async-context.js';
import { timeoutError } from '../../support/errors.js';

const TICK_MS = 10;
const MAX_BUSY_SHARE = 1 / 5;
/** A loop that seems to have been idle for longer in one tick was stopped, with its process. */
const MAX_IDLE_MS = 60;
/** Node's timers are this coarse. A call ends that much early, so as not to outlast its limit. */
const TIMER_ERROR_MS = 2;

interface Wait {
  /** Orders it among the others. */
  readonly number: number;
  readonly startedAt: number;
  readonly limitMs: number;
  waitedMs: number;
  readonly fail: (error: Error) => void;
}

export class Timeouts {
  /** Earliest first. */
  private readonly waits = new Set<Wait>();
  private count = 0;
  /** The number of the earliest wait that was answered since the last tick. */
  private earliestAnswered = Infinity;
  private lastAnswerAt = 0;
  private lastTickAt = 0;
  private isTicking = false;

  /** Settles as `reply` does, or rejects once Redis has kept it waiting for `limitMs`. */
  limit<T>(reply: Promise<T>, limitMs: number): Promise<T> {
    return new Promise((resolve, fail) => {
      const startedAt = performance.now();
      const wait = { number: this.count++, startedAt, limitMs, waitedMs: 0, fail };
      this.waits.add(wait);
      reply.then(
        (result) => (this.end(wait), resolve(result)),
        (error: Error) => (this.end(wait), fail(error)),
      );
      if (!this.isTicking) withoutContext(() => this.schedule(remainingMsOf(wait)));
    });
  }

  private end(wait: Wait): void {
    if (!this.waits.delete(wait)) return;
    this.earliestAnswered = Math.min(this.earliestAnswered, wait.number);
    this.lastAnswerAt = performance.now();
  }

  private schedule(withinMs: number): void {
    const delayMs = Math.max(Math.ceil(Math.min(withinMs, TICK_MS)), 1);
    const setAt = performance.now();
    const idleBeforeMs = performance.nodeTiming.idleTime;
    this.isTicking = true;
    setTimeout(() => {
      const idleMs = Math.min(performance.nodeTiming.idleTime - idleBeforeMs, MAX_IDLE_MS);
      const busyMs = performance.now() - setAt - idleMs;
      // Timers run before sockets are read, so after a pause the replies get their turn first.
      if (busyMs > TICK_MS) setImmediate(() => this.tick(idleMs));
      else this.tick(idleMs);
    }, delayMs);
  }

  private tick(idleMs: number): void {
    const now = performance.now();
    let nearestMs = Infinity;
    for (const wait of this.waits) {
      const hasMovedUp = wait.number > this.earliestAnswered && wait.startedAt < this.lastAnswerAt;
      const elapsedMs = now - Math.max(this.lastTickAt, wait.startedAt);
      if (hasMovedUp) wait.waitedMs = 0;
      else wait.waitedMs += Math.min(elapsedMs, idleMs + wait.limitMs * MAX_BUSY_SHARE);
      if (remainingMsOf(wait) > 0) nearestMs = Math.min(nearestMs, remainingMsOf(wait));
      else this.expire(wait);
    }
    this.lastTickAt = now;
    this.earliestAnswered = Infinity;
    this.isTicking = false;
    if (this.waits.size > 0) this.schedule(nearestMs);
  }

  private expire(wait: Wait): void {
    this.waits.delete(wait);
    wait.fail(timeoutError(`Redis did not answer within ${wait.limitMs} ms`));
  }
}

function remainingMsOf({ limitMs, waitedMs }: Wait): number {
  return Math.max(limitMs - TIMER_ERROR_MS, 1) - waitedMs;
}
