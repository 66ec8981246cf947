/** The core that the bindings share. It decides what happens to a request; they carry that out. */
import type { Memshare } from '../../index.js';
import { checkMethods } from '../../support/checks.js';
import { wrongType } from '../../support/errors.js';
import { type Answer, answerWith } from './answer.js';
import { type Flight, Flights, type Outcome } from './flights.js';
import { Invalidation } from './invalidation.js';
import { digest } from './keys.js';
import type { Observer, RequestHead } from './messages.js';
import { type HttpCacheOptions, resolveSettings, type Settings } from './options.js';
import { Recording } from './recording.js';
import { ResponseStore, type Slot } from './response-store.js';
import { accepts, canLead, canWait, isUnsafe, mustBypass } from './rules.js';

/** Run the handler, and show its response to the observer if there is one. */
export interface Forward {
  /** The `fwd` parameter of `Cache-Status`. */
  readonly reason: 'bypass' | 'method' | 'miss' | 'request';
  readonly observer?: Observer;
}

export type Decision = Answer | Forward;

export function isForward(decision: Decision): decision is Forward {
  return 'reason' in decision;
}

/** After any other outcome, waiting in turn would only put the requests in single file. */
const WORTH_WAITING_AFTER: readonly Outcome[] = ['stored', 'abandoned'];

export class HttpCache<R> {
  private readonly settings: Settings;
  private readonly tenantOf: HttpCacheOptions<R>['tenant'];
  private readonly flights = new Flights();

  constructor(
    private readonly cache: Memshare,
    options: HttpCacheOptions<R>,
  ) {
    checkMethods('cache', cache, ['get', 'set', 'tenants'], 'a Memshare');
    this.settings = resolveSettings(options);
    this.tenantOf = options.tenant;
  }

  async decide(original: R, request: RequestHead): Promise<Decision> {
    const tenant = (await this.tenantOf(original)) ?? undefined;
    if (tenant === undefined) return { reason: 'bypass' };
    if (typeof tenant !== 'string') {
      throw wrongType('the result of tenant()', 'a string, null or undefined', tenant);
    }
    const store = new ResponseStore(this.cache, tenant, request);
    if (isUnsafe(request)) return { reason: 'method', observer: new Invalidation(store) };
    if (request.method !== 'GET' && request.method !== 'HEAD') return { reason: 'method' };
    if (mustBypass(request, this.settings)) return { reason: 'bypass' };

    const slot = store.find('get');
    const mayWait = slot.response === undefined && this.settings.maxWaitMs > 0 && canWait(request);
    const flight = mayWait ? this.flights.join(flightId(store, slot)) : undefined;
    if (flight !== undefined) return this.wait(store, flight);
    return answerFrom(slot, request, false) ?? this.forward(store, slot);
  }

  /** Waits for one leader after another, for as long as the next one's response may be stored. */
  private async wait(store: ResponseStore, first: Flight): Promise<Decision> {
    let flight: Flight | undefined = first;
    let isOverdue = false;
    const timer = setTimeout(() => {
      isOverdue = true;
      flight?.land('failed');
    }, this.settings.maxWaitMs);
    try {
      for (;;) {
        const outcome: Outcome = await flight.outcome;
        const slot = store.find('peek');
        const answer = answerFrom(slot, store.request, true);
        if (answer !== undefined) return answer;
        flight =
          !isOverdue && WORTH_WAITING_AFTER.includes(outcome)
            ? this.flights.join(flightId(store, slot))
            : undefined;
        if (flight === undefined) return this.forward(store, slot);
      }
    } finally {
      clearTimeout(timer);
    }
  }

  private forward(store: ResponseStore, slot: Slot): Forward {
    const { flights } = this;
    const { request } = store;
    const reason = slot.response === undefined ? 'miss' : 'request';
    if (request.method === 'HEAD' || !store.takeTicket()) return { reason };

    const id = flightId(store, slot);
    const flight = canLead(request) ? flights.lead(id, () => store.holdsTicket()) : undefined;
    const observer = new Recording(store, this.settings, {
      onStream: () => flight?.land('failed'),
      onDone: (outcome) => flights.report(id, flight, outcome),
    });
    return { reason, observer };
  }
}

function answerFrom(slot: Slot, request: RequestHead, hasWaited: boolean): Answer | undefined {
  const { response } = slot;
  if (response === undefined || !accepts(request, response)) return undefined;
  return answerWith(response, request, hasWaited);
}

/** A digest, so that what is remembered of a URL stays small. */
function flightId({ tenant }: ResponseStore, { key }: Slot): string {
  return digest([tenant, key]);
}
