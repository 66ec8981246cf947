/**
 * A timer that a test runner cannot break, and that breaks no test.
 *
 * Tests swap the global timer functions for fakes and back, and a runner drops its fake timers
 * without a word when it is reset. So the functions are looked up at each use, a timer is cleared by
 * the functions that set it, and a fake one is never counted on to fire: see `willFire`.
 */
import { withoutContext } from './async-context.js';

/** Node fires a longer timer at once. */
export const MAX_DELAY_MS = 2 ** 31 - 1;

/** Some runtimes and test environments have timers that are plain numbers. */
type Handle = number | { ref?(): unknown; unref?(): unknown; refresh?(): unknown } | undefined;

type TimerHost = Pick<
  typeof globalThis,
  'setTimeout' | 'clearTimeout' | 'setImmediate' | 'clearImmediate'
>;

/** The timer functions as they are now, for a timer that sets itself again and must outlast a test's fakes. */
export function presentTimers(): TimerHost {
  const { setTimeout, clearTimeout, setImmediate, clearImmediate } = globalThis;
  return { setTimeout, clearTimeout, setImmediate, clearImmediate };
}

interface Pending {
  readonly fire: () => void;
  readonly handle: Handle;
  /** The host's `setTimeout` when it was set. */
  readonly setBy: unknown;
  readonly isFake: boolean;
  clear(): void;
}

/** Calls back once for each time that it is set. It holds no process open, and carries no caller's context. */
export class Timer {
  private pending: Pending | undefined = undefined;

  constructor(
    private readonly callback: () => void,
    private readonly host: TimerHost = globalThis,
  ) {}

  get isFake(): boolean {
    return this.pending?.isFake ?? false;
  }

  /** Whether it is set, is not fake, and was set by the `setTimeout` now in force. If not, set it again. */
  get willFire(): boolean {
    const { pending } = this;
    return pending !== undefined && !pending.isFake && pending.setBy === this.host.setTimeout;
  }

  /** Replaces any earlier setting. A delay too long for a timer ends early. */
  set(delayMs: number): void {
    const { setTimeout, clearTimeout } = this.host;
    const wholeMs = Math.min(Math.ceil(delayMs), MAX_DELAY_MS);
    this.start<NodeJS.Timeout>((fire) => setTimeout(fire, wholeMs), clearTimeout);
  }

  /** Starts the present delay again, which is cheaper than `set`. Returns false if it cannot. */
  restart(): boolean {
    const handle = this.willFire ? this.pending!.handle : undefined;
    if (typeof handle !== 'object' || handle.refresh === undefined) return false;
    handle.refresh();
    return true;
  }

  /** Like `set`, for this turn of the event loop. It does nothing where there are no immediates, as in jsdom. */
  setImmediate(): void {
    const { setImmediate, clearImmediate } = this.host;
    if (typeof setImmediate === 'function')
      this.start<NodeJS.Immediate>(setImmediate, clearImmediate);
  }

  /** Whether to keep the process alive until this setting fires or is cleared. */
  hold(isHeld = true): void {
    const handle = this.pending?.handle;
    if (typeof handle !== 'object') return;
    if (isHeld) handle.ref?.();
    else handle.unref?.();
  }

  clear(): void {
    this.pending?.clear();
    this.pending = undefined;
  }

  private start<H extends Handle>(set: (fire: () => void) => H, clear: (handle: H) => void): void {
    const { setTimeout } = this.host;
    this.clear();
    const fire = (): void => {
      if (this.pending?.fire !== fire) return;
      this.pending = undefined;
      this.callback();
    };
    const handle = withoutContext(() => set(fire));
    if (typeof handle === 'object') handle.unref?.();
    // node:test clears a timer by its place in a queue, which after a reset is another timer's.
    // So its timers are left to fire, and are ignored.
    const isNodeMock = typeof handle === 'object' && 'runAt' in handle;
    this.pending = {
      fire,
      handle,
      setBy: setTimeout,
      // Jest, Vitest and Sinon mark their fakes.
      isFake: isNodeMock || 'clock' in setTimeout || '_isMockFunction' in setTimeout,
      clear: () => void (isNodeMock || clear(handle)),
    };
  }
}
