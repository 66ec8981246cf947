/** What the timers wake. */
export interface Sleeper {
  onTurn(): void;
  onAlarm(): void;
}

const MAX_DELAY_MS = 2 ** 31 - 1;

/**
 * The cache's only timers. None keeps the process alive, and they hold the cache weakly, so one that
 * is never closed can still be collected.
 *
 * Tests swap the global timer functions for fakes and back. A timer must be cleared by the functions
 * that set it, and may never fire once they are gone, so an instance serves one set of functions.
 */
export class Timers {
  private readonly host = { setTimeout, clearTimeout, setImmediate, clearImmediate };
  private readonly sleeper: WeakRef<Sleeper>;
  private immediate: NodeJS.Immediate | undefined = undefined;
  private nudge: NodeJS.Timeout | undefined = undefined;
  private alarm: NodeJS.Timeout | undefined = undefined;

  constructor(sleeper: Sleeper) {
    this.sleeper = new WeakRef(sleeper);
  }

  /** Whether the global timer functions are still those that this was made with. */
  get areCurrent(): boolean {
    return this.host.setTimeout === setTimeout;
  }

  /** Asks for a call in the next turn of the event loop. */
  requestTurn(): void {
    const { setImmediate, setTimeout } = this.host;
    this.immediate ??= unref(setImmediate(this.onImmediate));
    // An unreferenced immediate does not wake an idle event loop, but a timer does.
    this.nudge ??= unref(setTimeout(this.onNudge, 1));
  }

  /** Replaces the alarm. One too far off for a timer rings early. */
  setAlarm(delayMs: number): void {
    const { setTimeout, clearTimeout } = this.host;
    clearTimeout(this.alarm);
    this.alarm = unref(setTimeout(this.onAlarm, Math.min(Math.ceil(delayMs), MAX_DELAY_MS)));
  }

  stop(): void {
    const { clearImmediate, clearTimeout } = this.host;
    clearImmediate(this.immediate);
    clearTimeout(this.nudge);
    clearTimeout(this.alarm);
  }

  private readonly onImmediate = (): void => {
    this.immediate = undefined;
    this.sleeper.deref()?.onTurn();
  };

  private readonly onNudge = (): void => {
    this.nudge = undefined;
    if (this.immediate === undefined) return;
    // The loop would go back to sleep before it came to the immediate.
    const { clearImmediate } = this.host;
    clearImmediate(this.immediate);
    this.onImmediate();
  };

  private readonly onAlarm = (): void => this.sleeper.deref()?.onAlarm();
}

/** Some runtimes and test environments have timers that are plain numbers. */
function unref<T extends { unref?(): unknown }>(timer: T): T {
  timer.unref?.();
  return timer;
}
