import type { Settings } from '../options.js';
import { type Answer, ttlOf } from '../protocol/answer.js';
import type { Fields } from '../protocol/fields.js';
import { editedValue, endToEnd } from '../protocol/header-edits.js';
import type {
  Found,
  HandlerHead,
  Observer,
  SentHead,
  StoredResponse,
} from '../protocol/messages.js';
import { acceptsOnError, isStale, wantsRefresh } from '../protocol/request-rules.js';
import {
  initialAgeMs,
  mayShare,
  mayShareUpdate,
  statesLifetime,
  termsOf,
} from '../protocol/response-rules.js';
import {
  changesHeaders,
  type Conditions,
  conditionsFor,
  dated,
  isSameVersion,
  renewed,
} from '../protocol/revalidation.js';
import type { PendingEntry } from '../storage/pending-entry.js';
import type { ResponseStore, Slot } from '../storage/response-store.js';
import type { Outcome } from './handler-runs.js';
import { startTimeout } from './timeout.js';

/** What went wrong with a handler's response. */
export interface Failure {
  /** Completes the message "the request for URL ...". */
  readonly what: string;
  readonly cause?: unknown;
}

export interface RecordingListener {
  /** Whether the request is a background refresh, which no client waits for. */
  readonly isRefresh: boolean;
  /** False if the request repeats one with `no-store`. Only a 304 that changes no header then counts. */
  readonly mayStore: boolean;
  /** The body has no stated length and is still on its way, so it may never end. */
  onStream(): void;
  onDone(outcome: Outcome, failure?: Failure): void;
}

/** A body of no stated length that takes longer than this is a stream, and nobody waits for it. */
const STREAM_AFTER_MS = 100;
/** The statuses that `stale-if-error` covers (RFC 5861, 4). */
const ERRORS = [500, 502, 503, 504];
/** These answer a client's condition or its range, and tell nothing about the page. */
const ABOUT_THE_REQUEST = [206, 304, 416];
const GONE = [404, 410];

/** The `fwd` parameter of `Cache-Status`, for a request that the slot could not answer. */
export function reasonFor({ found }: Slot): string {
  if (found === undefined) return 'fwd=miss';
  return isStale(found) ? 'fwd=stale' : 'fwd=request';
}

export function answeredWith(status: number): Failure {
  return { what: `was answered with ${status}` };
}

/**
 * Copies a response as it goes by, and stores it if it ends whole. It never delays a chunk, and drops
 * its copy as soon as the response turns out too large. It holds the pending entry until it is done.
 *
 * If the slot holds an older response, that one is sent in place of a 304 or an error. A renewed
 * response is then recorded like a new one, so the same rules judge it.
 */
export class Recording implements Observer {
  wantsBody = true;
  readonly conditions: Conditions | undefined;

  private readonly startedAtMs = Date.now();
  private renewal?: Answer['response'];
  private draft?: { readonly head: Omit<StoredResponse, 'body'>; readonly ageMs: number };
  private statedBytes?: number;
  private hasAllChunks = false;
  private chunks: Buffer[] = [];
  private lengthBytes = 0;
  private cancelStreamTimeout?: () => void;

  constructor(
    private readonly store: ResponseStore,
    private readonly slot: Slot,
    private readonly pending: PendingEntry,
    private readonly settings: Settings,
    private readonly listener: RecordingListener,
  ) {
    this.conditions = slot.found && conditionsFor(slot.found.response);
  }

  /** Whether `replace` might have an answer for this status. */
  mayReplace(status: number): boolean {
    if (status === 304) return this.conditions !== undefined;
    return this.slot.found !== undefined && ERRORS.includes(status);
  }

  /** What to send in place of the handler's response, if anything. It comes before `head`. */
  replace(own: HandlerHead): Answer | undefined {
    if (!this.mayReplace(own.status)) return undefined;
    const report = `${reasonFor(this.slot)}; fwd-status=${own.status}`;
    if (own.status === 304) return { ...this.renew(own), report };

    this.drop('failed', answeredWith(own.status));
    // Looked up only now, so that a page purged while the handler ran is not served.
    const { found } = this.store.find('peek');
    if (found === undefined || !acceptsOnError(this.store.request, found)) return undefined;
    return { ...found, report: `${report}; ${ttlOf(found)}` };
  }

  head(own: HandlerHead, sent: SentHead): void {
    if (!this.wantsBody) return;
    const status = Math.max(own.status, sent.status);
    if (status >= 500) return this.drop('failed', answeredWith(status));
    // `Age` counts from `Date`, so that is stored too: a hit must not be given a newer one.
    const head = dated(this.renewal ?? own, this.startedAtMs);
    if (ABOUT_THE_REQUEST.includes(head.status) || sent.status === 416)
      return this.drop('abandoned');

    const terms = termsOf(head, sent, this.settings);
    const ageMs = initialAgeMs(sent.headers.age);
    if (terms === undefined || ageMs >= terms.finalAgeMs) return this.refuseHead(head.status);
    // A response for this client alone does not show that the stored one is out of date, so that stays.
    if (!this.isShareable(own, sent.headers)) return this.drop('unshareable');
    if (!this.listener.mayStore && !this.isBareRenewal(own)) return this.drop('abandoned');

    const edits = endToEnd(head.edits).filter(([name]) => name !== 'age');
    // Middleware may add its part of `Vary` only to a response with a body.
    const earlierVary = this.renewal ? this.slot.found!.response.vary : [];
    const vary = [...new Set([...terms.vary, ...earlierVary])].sort();
    this.draft = { head: { status: head.status, edits, form: head.form, ...terms, vary }, ageMs };
    this.pending.begin(terms.tags);
    if (this.renewal === undefined) this.expectBody(own, sent.headers);
  }

  chunk(data: Uint8Array | string, encoding?: BufferEncoding): void {
    if (!this.wantsBody || this.renewal !== undefined) return;
    this.lengthBytes += Buffer.byteLength(data, encoding);
    if (this.lengthBytes > this.settings.maxBodyBytes) return this.refuse();
    this.chunks.push(typeof data === 'string' ? Buffer.from(data, encoding) : Buffer.from(data));
  }

  /** The handler's body is over, though hooks may take a while yet to send it. */
  lastChunk(): void {
    this.hasAllChunks = true;
  }

  end(): Promise<void> | void {
    if (!this.wantsBody) return;
    const { draft, pending } = this;
    const body = this.renewal?.body ?? Buffer.concat(this.chunks);
    const isWhole = (this.statedBytes ?? body.length) === body.length;
    if (draft === undefined || !isWhole) return this.drop('failed', { what: 'broke off' });

    this.stop();
    const finish = (): Promise<void> | void =>
      pending.finish((elapsedMs) => {
        if (elapsedMs === undefined) this.listener.onDone('abandoned');
        else this.save({ response: { ...draft.head, body }, ageMs: draft.ageMs + elapsedMs });
      });
    // A renewal does not wait: while cut off, it could not check that no newer response was stored.
    if (this.renewal !== undefined || !pending.hasLostContact()) return finish();
    void pending.regainContact().then(finish);
  }

  abort(cause?: unknown): void {
    this.drop('abandoned', { what: 'broke off', cause });
  }

  fail(cause?: unknown): void {
    this.drop('failed', { what: 'threw', cause });
  }

  /** The body cannot be stored. A refresh is cut off unfinished, so it leaves the older response in place. */
  refuse(): void {
    if (this.listener.isRefresh) this.drop('unshareable');
    else this.supersede();
  }

  /** An access check or a rate limit may turn away a refresh, though it would serve the next client. */
  private refuseHead(status: number): void {
    const isTurnedAway = this.listener.isRefresh && status >= 300 && !GONE.includes(status);
    if (isTurnedAway) this.drop('unshareable', answeredWith(status));
    else this.supersede();
  }

  /** The response cannot be stored, but it has put an older one out of date all the same. */
  private supersede(): void {
    if (!this.wantsBody) return;
    const { found } = this.slot;
    if (found !== undefined && (isStale(found) || this.renewal)) this.store.remove(this.slot);
    this.drop('unshareable');
  }

  private isShareable(own: HandlerHead, sent: Fields): boolean {
    const { request } = this.store;
    if (!mayShare(request, sent)) return false;
    if (this.renewal === undefined) return request.method === 'GET';
    return mayShareUpdate(request, this.slot.found!.response, own, sent);
  }

  private isBareRenewal(own: HandlerHead): boolean {
    return this.renewal !== undefined && !changesHeaders(this.slot.found!.response, own);
  }

  private renew(own: HandlerHead): Pick<Answer, 'response' | 'ageMs'> {
    const { response } = this.slot.found!;
    const { status, form, body } = response;
    this.renewal = {
      status,
      form,
      body,
      edits: renewed(response.edits, endToEnd(own.edits)),
    };
    // A 304 for another version renews nothing (RFC 9111, 4.3.4). This client still gets the stored body,
    // since there is no other.
    if (!isSameVersion(response, own)) this.supersede();
    const latest = this.store.find('peek').found?.response;
    // A newer response may have been stored meanwhile, and need not have a validator to show it.
    const isReplaced =
      latest !== undefined &&
      !(isSameVersion(response, latest) && latest.status === status && latest.body.equals(body));
    if (isReplaced) this.drop('abandoned');
    return { response: this.renewal, ageMs: initialAgeMs(editedValue(own.edits, 'age')) };
  }

  private expectBody({ edits }: HandlerHead, sent: Fields): void {
    const length = editedValue(edits, 'content-length');
    if (length) this.statedBytes = Number(length);
    else this.cancelStreamTimeout = startTimeout(STREAM_AFTER_MS, () => this.turnToStream(sent));
    if (Number(length) > this.settings.maxBodyBytes) this.refuse();
  }

  /** A slow body may be a live feed, so it is stored only if it states a lifetime, and never by `ttl`. */
  private turnToStream(sent: Fields): void {
    if (this.hasAllChunks || statesLifetime(sent)) this.listener.onStream();
    else this.refuse();
  }

  private save(found: Found): void {
    const { store, listener } = this;
    const isStored = found.ageMs < found.response.finalAgeMs && store.save(found);
    if (!isStored) store.remove(this.slot);
    // A response that each request must revalidate is of no use to those that wait.
    listener.onDone(
      isStored && (!isStale(found) || wantsRefresh(found)) ? 'stored' : 'unshareable',
    );
  }

  private drop(outcome: Outcome, failure?: Failure): void {
    if (!this.wantsBody) return;
    this.stop();
    // The listener comes first, since it may count the load as failed.
    this.listener.onDone(outcome, failure);
    this.pending.remove();
  }

  private stop(): void {
    this.wantsBody = false;
    this.chunks = [];
    this.cancelStreamTimeout?.();
  }
}
