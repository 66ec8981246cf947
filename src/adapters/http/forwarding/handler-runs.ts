/**
 * Merges concurrent misses. One request leads, and runs the handler; the others wait, and then look
 * in the cache again. No response ever passes from the leader to a waiter, so a waiter gets only
 * what a later request would have got: nothing private, no cookie, and no other variant.
 */
import { startTimeout } from './timeout.js';

/** What became of a handler's response. */
export type Outcome =
  /** It is in the cache, though perhaps as another variant than a waiter needs. */
  | 'stored'
  /** Its client left, or it went out of date. Another try may well be stored. */
  | 'abandoned'
  /** It may not be stored, and the next one will probably be the same. */
  | 'unshareable'
  /** It is an error. That says nothing about the next one. */
  | 'failed'
  /** Its body is still coming, and may never end. */
  | 'streaming'
  /** It is too slow to wait for. */
  | 'overdue';

/** One request's run of the handler, on behalf of all that need the same response. */
export class HandlerRun {
  hasWaiters = false;
  /** Whether its response can still be stored. */
  isCurrent = (): boolean => true;
  readonly outcome: Promise<Outcome>;
  private resolve!: (outcome: Outcome) => void;

  constructor(private readonly onSettled: () => void) {
    this.outcome = new Promise((resolve) => (this.resolve = resolve));
  }

  /** Wakes the waiters. The first outcome stands. */
  settle(outcome: Outcome): void {
    this.resolve(outcome);
    this.onSettled();
  }

  /** Gives up on the run after this long, so that one that hangs does not hold up the next. */
  limit(ms: number): void {
    void this.outcome.then(startTimeout(ms, () => this.settle('overdue')));
  }
}

export class HandlerRuns {
  private readonly byId = new Map<string, HandlerRun>();
  /** The ids whose waiters got a response that could not be stored. They are not merged until one is. */
  private readonly unshareable = new RecentIds();

  /** The run to wait for, if there is one. */
  join(id: string): HandlerRun | undefined {
    const run = this.current(id);
    if (run !== undefined) run.hasWaiters = true;
    return run;
  }

  /** A new run, unless there is one already or nobody should wait for it. */
  lead(id: string): HandlerRun | undefined {
    return this.unshareable.has(id) ? undefined : this.start(id);
  }

  /** A new run, unless there is one already. */
  start(id: string): HandlerRun | undefined {
    if (this.current(id) !== undefined) return undefined;
    const run: HandlerRun = new HandlerRun(() => {
      if (this.byId.get(id) === run) this.byId.delete(id);
    });
    this.byId.set(id, run);
    return run;
  }

  /** Records the outcome of a response, and wakes those who waited for it. `run` is set if it was a leader's. */
  report(id: string, run: HandlerRun | undefined, outcome: Outcome): void {
    const { unshareable } = this;
    run?.settle(outcome);
    if (outcome === 'stored') {
      unshareable.delete(id);
      this.byId.get(id)?.settle(outcome);
    } else if (outcome === 'unshareable' && run?.hasWaiters) {
      unshareable.add(id);
    }
  }

  private current(id: string): HandlerRun | undefined {
    const run = this.byId.get(id);
    if (run?.isCurrent()) return run;
    run?.settle('abandoned');
    return undefined;
  }
}

const MAX_IDS = 1024;

/** A set that forgets its oldest member when it is full, since clients choose what goes into it. */
export class RecentIds extends Set<string> {
  override add(id: string): this {
    super.add(id);
    const [oldest] = this;
    if (this.size > MAX_IDS) this.delete(oldest);
    return this;
  }
}
