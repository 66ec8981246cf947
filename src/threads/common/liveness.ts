/**
 * Every judgement of whether another thread is there, and every limit on waiting for one.
 *
 * That a thread has died is certain: Node says whether a channel still has another end. That one is stuck is
 * a guess, since a thread that computes and one that sleeps in `Atomics.wait`, as a pool's idle worker does,
 * look the same from outside. So each side writes the time to shared memory as its event loop turns, and the
 * other goes by how long ago that was. Turns are never counted: a busy thread has only a few a second.
 *
 * Other threads live in real time whatever a test does to this one's, so the clock and the timers
 * here are ones that test runners leave alone.
 */
import * as timers from 'node:timers';
import { withoutContext } from '../../support/async-context.js';

const { setTimeout, clearTimeout } = timers;

/** How often a thread that others may be waiting for beats, and looks at their beats. */
export const BEAT_MS = 100;
/** A longer gap between beats is a pause: the thread was blocked or asleep. */
export const MIN_PAUSE_MS = 3 * BEAT_MS;
/** How long to wait for what an awake thread does at once: to answer a message, or to begin a load. */
export const RESPONSE_LIMIT_MS = 1000;
/** How long a read waits for a change to its entry. After that the owner is dead, or stuck in a ranking or policy. */
export const CHANGE_LIMIT_MS = 2000;
/** How long a loader's thread may be silent while it has a caller of its own waiting, and so may be computing. */
export const LOADER_LIMIT_MS = 3000;
/** How long calls wait for a silent owner. A longer `timeout` extends it. */
export const OWNER_LIMIT_MS = 10_000;

/** Milliseconds on a clock that all threads share, and that never steps. */
export function realNow(): number {
  return process.uptime() * 1000;
}

let neverNotified: Int32Array | undefined;

export function sleep(ms: number): void {
  neverNotified ??= new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT));
  Atomics.wait(neverNotified, 0, 0, ms);
}

/** Blocks until `isDone`, which another thread will bring about if it is awake. Returns whether it did. */
export function blockUntil(isDone: () => boolean): boolean {
  for (const deadline = realNow() + RESPONSE_LIMIT_MS; ; sleep(1)) {
    const isLate = realNow() >= deadline;
    if (isDone()) return true;
    if (isLate) return false;
  }
}

/** Where each side of a connection keeps the time of its last beat, in microseconds. */
export enum Side {
  Owner,
  Reader,
}

/** One side's part in the heartbeat of a connection. */
export class Heartbeat {
  /** The total length of this thread's own pauses. */
  pausedMs = 0;
  private readonly times: BigInt64Array;
  private beatAt = realNow();
  private checkedAt = this.beatAt;
  private probedAt = this.beatAt;

  constructor(
    private readonly side: Side,
    private readonly channel: { hasPeer(): boolean },
    readonly buffer = new SharedArrayBuffer(2 * BigInt64Array.BYTES_PER_ELEMENT),
  ) {
    this.times = new BigInt64Array(buffer);
    this.beat();
  }

  get peerBeatAt(): number {
    return Number(Atomics.load(this.times, 1 - this.side)) / 1000;
  }

  /**
   * How long the peer had been silent at the last check, if it still is. Time since then is left out,
   * so that after a stop of the whole process the first thread to wake does not blame the others.
   */
  silentMs(since = 0): number {
    return this.checkedAt - Math.max(this.peerBeatAt, since);
  }

  beat(): void {
    const now = realNow();
    if (now - this.beatAt > MIN_PAUSE_MS) this.pausedMs += now - this.beatAt;
    this.beatAt = now;
    Atomics.store(this.times, this.side, BigInt(Math.round(now * 1000)));
  }

  /**
   * Call every BEAT_MS, after acting on `silentMs`. Returns false if the peer is gone. Each probe waits
   * in the queue of a peer that sleeps, so they thin out as its silence grows.
   */
  check(since = 0): boolean {
    this.beat();
    this.checkedAt = this.beatAt;
    const silentMs = this.silentMs(since);
    if (silentMs < BEAT_MS || this.checkedAt - this.probedAt < silentMs / 4) return true;
    this.probedAt = this.checkedAt;
    return this.channel.hasPeer();
  }
}

/** Calls back once for each time that it is set. It holds no thread open. */
export class RealTimer {
  private handle: NodeJS.Timeout | undefined = undefined;

  constructor(private readonly callback: () => void) {}

  get isSet(): boolean {
    return this.handle !== undefined;
  }

  /** Replaces any earlier setting. */
  set(delayMs: number): void {
    this.clear();
    const fire = (): void => {
      this.handle = undefined;
      this.callback();
    };
    this.handle = withoutContext(() => setTimeout(fire, delayMs).unref());
  }

  clear(): void {
    clearTimeout(this.handle);
    this.handle = undefined;
  }
}
