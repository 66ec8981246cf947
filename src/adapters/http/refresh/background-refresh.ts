/**
 * Renews a stale response that has already been served.
 *
 * The client's request is over by then, so the binding repeats it: the same URL, address, headers and
 * arguments, in the same asynchronous context. Every header that may identify the client stays, or the
 * handler would make a page that no real client could have got. When the copy reaches the cache it is
 * recorded like any miss, and its response is sent to nobody.
 *
 * It may never arrive: a rate limit or an access check can turn it away. That says nothing against the
 * stale response, which stays, and the next client's own request renews it.
 */
import type { HandlerRun, Outcome } from '../forwarding/handler-runs.js';
import { answeredWith, type Failure } from '../forwarding/recording.js';
import { startTimeout } from '../forwarding/timeout.js';
import { MAX_PENDING_MS, type PendingEntry } from '../storage/pending-entry.js';

export interface RefreshListener {
  /** Another refresh would fail in the same way, so a client's own request must renew the response. */
  onUnfit(): void;
  /** Called once at most. */
  onFailure(failure: Failure): void;
}

/**
 * The property that leads from a request, or its socket, to its refresh. No client can set one. It is
 * the same symbol in each copy of this module, since an app may both import and require the package.
 */
export const REFRESH = Symbol.for('memshare.http.refresh');

interface Marked {
  readonly [REFRESH]?: BackgroundRefresh;
  readonly socket?: Marked;
  readonly raw?: Marked;
}

export function refreshOf(request: object): BackgroundRefresh | undefined {
  return (request as Marked)[REFRESH] ?? (request as Marked).socket?.[REFRESH];
}

/**
 * Whether a request is a background refresh that a response cache has made. No client can forge this.
 *
 * @param request - A request of Node, Express, Fastify or Hono, or a `Request`.
 */
export function isRefresh(request: object): boolean {
  return refreshOf((request as Marked).raw ?? request) !== undefined;
}

/** Whether a refresh repeats this header. The others ask for less than a whole response to store. */
export function isRepeated(name: string): boolean {
  return !/^(?:if-none-match|if-modified-since|if-range|range|cache-control|pragma)$/i.test(name);
}

export class BackgroundRefresh {
  /** Settles once the cache has no more use for the response. */
  readonly done: Promise<Outcome>;

  private resolve!: (outcome: Outcome) => void;
  private hasArrived = false;
  private hasFailed = false;
  private isOver = false;

  constructor(
    private readonly owner: object,
    private readonly id: string,
    private readonly run: HandlerRun,
    /** Started with the refresh, so that one that never arrives counts as a failed load too. */
    readonly pending: PendingEntry,
    /** Whether the client's request lacked `no-store`, which its copy does not repeat. */
    readonly mayStore: boolean,
    private readonly listener: RefreshListener,
  ) {
    this.done = new Promise((resolve) => (this.resolve = resolve));
  }

  /** `send` makes the request, and gives the status of its response if there is one. */
  start(send: () => Promise<number | undefined>): void {
    void this.done.then(startTimeout(MAX_PENDING_MS, () => this.finish('overdue')));
    void this.run.outcome.then((outcome) => {
      if (outcome !== 'overdue') return;
      if (!this.hasArrived) this.listener.onUnfit();
      this.fail({ what: 'took longer than maxWait' });
    });
    send().then(
      (status) =>
        this.endUnlessArrived(status === undefined ? { what: 'broke off' } : answeredWith(status)),
      (cause: unknown) => this.endUnlessArrived({ what: 'threw', cause }),
    );
  }

  /** The copy has reached a cache. Returns its run, if that is the cache and response that it is meant for. */
  arrive(cache: object, id: string): HandlerRun | undefined {
    if (this.hasArrived || this.isOver || cache !== this.owner || id !== this.id) return undefined;
    this.hasArrived = true;
    return this.run;
  }

  finish(outcome: Outcome, failure?: Failure): void {
    if (this.isOver) return;
    this.isOver = true;
    // An overdue refresh cannot have new tags confirmed, and the next one would be as slow.
    const isTooSlow = outcome === 'abandoned' && this.hasFailed;
    if (outcome === 'unshareable' || isTooSlow) this.listener.onUnfit();
    this.run.settle(outcome);
    this.resolve(outcome);
    if (failure !== undefined) this.fail(failure);
    this.pending.remove();
  }

  private endUnlessArrived({ what, cause }: Failure): void {
    if (this.hasArrived || this.isOver) return;
    this.listener.onUnfit();
    this.finish('abandoned', { what: `${what}, and never reached its place in the cache`, cause });
  }

  private fail(failure: Failure): void {
    if (!this.hasFailed) this.listener.onFailure(failure);
    this.hasFailed = true;
  }
}
