/**
 * The core that the bindings share. It decides what happens to a request; they carry that out.
 *
 * One rule keeps clients apart: whatever is stored, some real client's own miss would have stored.
 * So a stale response is renewed either by a client's own request or by a whole copy of one
 * (`refresh/`), and both are judged by the same `Recording` as any miss.
 */
import type { Memshare } from '../../index.js';
import { checkMethods } from '../../support/checks.js';
import { withCode, wrongType } from '../../support/errors.js';
import { emitWarning } from '../../support/warning.js';
import {
  type HandlerRun,
  HandlerRuns,
  type Outcome,
  RecentIds,
} from './forwarding/handler-runs.js';
import { Invalidation } from './forwarding/invalidation.js';
import { type Failure, reasonFor, Recording } from './forwarding/recording.js';
import { startTimeout } from './forwarding/timeout.js';
import { type HttpCacheOptions, resolveSettings, type Settings } from './options.js';
import { type Answer, NOT_CACHED, ttlOf } from './protocol/answer.js';
import type { Found, Observer, RequestHead } from './protocol/messages.js';
import * as rules from './protocol/request-rules.js';
import { BackgroundRefresh } from './refresh/background-refresh.js';
import { digest } from './storage/keys.js';
import { ResponseStore, type Slot } from './storage/response-store.js';

/** Send a stored response. */
export interface Hit extends Answer {
  /** For the binding to start, if the response is stale and this request is the first to find it so. */
  readonly refresh?: BackgroundRefresh;
}

/** Run the handler, and show its response to the observer if there is one. */
export interface Forward {
  /** The parameters of `Cache-Status`. */
  readonly report: string;
  readonly observer?: Observer;
  /** The same object as `observer`, if it may store the response or put a stored one in its place. */
  readonly recording?: Recording;
}

export type Decision = Hit | Forward;

export function isAnswer(decision: Decision): decision is Hit {
  return 'response' in decision;
}

const BYPASS: Forward = { report: 'fwd=bypass' };
/** After any other outcome, waiting for a new leader would only make the requests run one at a time. */
const WORTH_WAITING_AFTER: readonly Outcome[] = ['stored', 'abandoned'];

export class HttpCache<R> {
  private readonly settings: Settings;
  private readonly tenantOf: HttpCacheOptions<R>['tenant'];
  private readonly onRefreshError: HttpCacheOptions<R>['onRefreshError'];
  private readonly runs = new HandlerRuns();
  /** The stale responses that a refresh could not renew, and that a client's own request must. */
  private readonly leftToClients = new RecentIds();
  private hasWarned = false;

  constructor(
    private readonly cache: Memshare,
    options: HttpCacheOptions<R>,
  ) {
    checkMethods('cache', cache, ['get', 'set', 'tenants'], 'a Memshare');
    this.settings = resolveSettings(options);
    this.tenantOf = options.tenant;
    this.onRefreshError = options.onRefreshError;
  }

  /** Returns a promise only if it has to wait, since a few promises take as long as a whole hit. */
  decide(
    original: R,
    head: RequestHead,
    refresh?: BackgroundRefresh,
  ): Decision | Promise<Decision> {
    const request = rules.withDirectives(head, this.settings);
    const tenant = this.tenantOf(original);
    if (typeof tenant === 'string') return this.decideFor(tenant, original, request, refresh);
    return Promise.resolve(tenant).then((id) => {
      if (typeof id === 'string') return this.decideFor(id, original, request, refresh);
      if (id === undefined || id === null) return BYPASS;
      throw wrongType('the result of tenant()', 'a string, null or undefined', id);
    });
  }

  private decideFor(
    tenant: string,
    original: R,
    request: rules.CacheRequest,
    refresh: BackgroundRefresh | undefined,
  ): Decision | Promise<Decision> {
    if (request.method !== 'GET' && request.method !== 'HEAD') {
      if (!rules.isUnsafe(request)) return { report: 'fwd=method' };
      return { report: 'fwd=method', observer: new Invalidation(this.storeFor(tenant, request)) };
    }
    if (rules.mustBypass(request, this.settings)) return BYPASS;
    if (refresh !== undefined) return this.admit(this.storeFor(tenant, request), refresh);

    const slot = new ResponseStore(this.cache, tenant, request).find('getFrozen');
    const { found } = slot;
    if (found === undefined || !rules.accepts(request, found)) {
      return this.miss(this.storeFor(tenant, request), slot);
    }
    if (!rules.wantsRefresh(found) || request.directives.has('only-if-cached')) return hitOf(found);
    return this.renew(original, this.storeFor(tenant, request), slot, found);
  }

  /** A store for use after later middleware has run, which may change the request's headers. */
  private storeFor(tenant: string, request: rules.CacheRequest): ResponseStore {
    return new ResponseStore(this.cache, tenant, { ...request, headers: { ...request.headers } });
  }

  /** Within `stale-while-revalidate`, one request has the response renewed and the others get it stale. */
  private renew(original: R, store: ResponseStore, slot: Slot, found: Found): Decision {
    const id = runId(store, slot);
    const isInBackground =
      rules.mayRepeat(store.request, found.response) && !this.leftToClients.has(id);
    if (isInBackground && !rules.isWorthRepeating(store.request, found)) return hitOf(found);
    const run = this.runs.start(id);
    if (run === undefined) return hitOf(found);
    run.limit(this.settings.maxRenewalMs);
    if (!isInBackground) return this.record(store, slot, run);

    const pending = store.pendingFor(slot, true);
    const mayStore = !store.request.directives.has('no-store');
    const refresh = new BackgroundRefresh(this, id, run, pending, mayStore, {
      onUnfit: () => this.leftToClients.add(id),
      onFailure: (failure) => {
        const error = errorOf(`the refresh of ${store.request.target}`, failure);
        pending.fail(withCode('ERR_MEMSHARE_REFRESH_FAILED', error));
        void this.reportRefreshError(error, original);
      },
    });
    if (pending.start()) return { ...hitOf(found), refresh };
    refresh.finish('failed', { what: 'found no room in the cache' });
    return hitOf(found);
  }

  /** Records a refresh that has reached this cache, unless it was meant for another cache, tenant or variant. */
  private admit(store: ResponseStore, refresh: BackgroundRefresh): Forward {
    const slot = store.find('peek');
    const run = refresh.arrive(this, runId(store, slot));
    return run === undefined ? BYPASS : this.record(store, slot, run, refresh);
  }

  private miss(store: ResponseStore, slot: Slot): Decision | Promise<Decision> {
    const { request } = store;
    if (request.directives.has('only-if-cached')) return NOT_CACHED;
    if (slot.found === undefined && request.headers.range !== undefined) return BYPASS;
    const mayWait = this.settings.maxWaitMs > 0 && rules.canWait(request) && canMerge(slot);
    const run = mayWait ? this.runs.join(runId(store, slot)) : undefined;
    return run === undefined ? this.forward(store, slot) : this.wait(store, slot, run);
  }

  /** Waits for one leader after another, for as long as the next one's response may be stored. */
  private async wait(store: ResponseStore, missed: Slot, first: HandlerRun): Promise<Decision> {
    const { request } = store;
    const report = `${reasonFor(missed)}; collapsed`;
    let run: HandlerRun | undefined = first;
    let isOverdue = false;
    const giveUp = (): void => {
      isOverdue = true;
      run?.settle('overdue');
    };
    const cancelTimeout = startTimeout(this.settings.maxWaitMs, giveUp, true);
    try {
      for (;;) {
        const outcome: Outcome = await run.outcome;
        const slot = store.find('peek');
        const { found } = slot;
        if (found && rules.accepts(request, found)) return { ...found, report };
        if (found && outcome === 'failed' && rules.acceptsOnError(request, found)) {
          return { ...found, report: `${report}; ${ttlOf(found)}` };
        }
        run =
          !isOverdue && WORTH_WAITING_AFTER.includes(outcome) && canMerge(slot)
            ? this.runs.join(runId(store, slot))
            : undefined;
        if (run === undefined) return this.forward(store, slot);
      }
    } finally {
      cancelTimeout();
    }
  }

  private forward(store: ResponseStore, slot: Slot): Forward {
    const { request } = store;
    if (request.method === 'HEAD' && slot.found === undefined) return { report: reasonFor(slot) };
    const mayLead = canMerge(slot) && rules.canLead(request, slot.found);
    return this.record(store, slot, mayLead ? this.runs.lead(runId(store, slot)) : undefined);
  }

  private record(
    store: ResponseStore,
    slot: Slot,
    run: HandlerRun | undefined,
    refresh?: BackgroundRefresh,
  ): Forward {
    const report = reasonFor(slot);
    const pending = refresh?.pending ?? store.pendingFor(slot, false);
    if (refresh === undefined && !pending.start()) {
      pending.remove();
      run?.settle('failed');
      return { report };
    }
    if (run !== undefined) run.isCurrent = () => pending.isValid();
    const recording = new Recording(store, slot, pending, this.settings, {
      isRefresh: refresh !== undefined,
      mayStore: refresh?.mayStore ?? true,
      onStream: () => run?.settle('streaming'),
      onDone: (outcome, failure) => {
        const id = runId(store, slot);
        if (outcome === 'stored') this.leftToClients.delete(id);
        this.runs.report(id, run, outcome);
        if (refresh !== undefined) refresh.finish(outcome, failure);
        else if (outcome === 'failed' && failure !== undefined) {
          pending.fail(errorOf(`the request for ${store.request.target}`, failure));
        }
      },
    });
    return { report, observer: recording, recording };
  }

  private async reportRefreshError(error: Error, original: R): Promise<void> {
    try {
      await this.onRefreshError?.(error, original);
    } catch (thrown) {
      if (!this.hasWarned) emitWarning('MEMSHARE_LISTENER_FAILED', 'onRefreshError threw', thrown);
      this.hasWarned = true;
    }
  }
}

function hitOf(found: Found): Hit {
  return { response: found.response, ageMs: found.ageMs, report: `hit; ${ttlOf(found)}` };
}

function errorOf(subject: string, { what, cause }: Failure): Error {
  return new Error(`${subject} ${what}`, cause === undefined ? {} : { cause });
}

/** Requests that must each revalidate a response gain nothing by waiting for one another. */
function canMerge({ found }: Slot): boolean {
  if (found === undefined) return true;
  return found.response.lifetimeMs + found.response.whileRevalidateMs > 0;
}

/** A digest, so that what is remembered of a URL stays small. */
function runId({ tenant }: ResponseStore, { key }: Slot): string {
  return digest([tenant, key]);
}
