import type { Outcome } from './flights.js';
import { type Observer, type ResponseHead, tokensOf } from './messages.js';
import type { Settings } from './options.js';
import type { ResponseStore } from './response-store.js';
import { endToEndChanges, type Freshness, freshnessOf, statesLifetime } from './rules.js';

export interface RecordingListener {
  /** The body has no stated length and is still coming, so it may never end. */
  onStream(): void;
  onDone(outcome: Outcome): void;
}

/** A body of no stated length that takes longer than this is a stream, and nobody waits for it. */
const STREAM_AFTER_MS = 100;

/**
 * Copies a response as it goes by, and stores it if it ends whole. It never delays a chunk, and drops
 * its copy as soon as the response turns out too large. It holds the store's ticket until it is done.
 */
export class Recording implements Observer {
  wantsBody = true;

  private response?: ResponseHead & Freshness;
  private statedBytes?: number;
  private chunks: Buffer[] = [];
  private lengthBytes = 0;
  private streamTimer?: NodeJS.Timeout;

  constructor(
    private readonly store: ResponseStore,
    private readonly settings: Settings,
    private readonly listener: RecordingListener,
  ) {}

  head(response: ResponseHead): void {
    if (!this.wantsBody) return;
    const freshness = freshnessOf(this.store.request, response, this.settings);
    if (freshness === undefined) return this.drop(response.status < 500 ? 'unshareable' : 'failed');
    this.response = { ...response, ...freshness };

    const length = response.changes.get('content-length');
    if (length) this.statedBytes = Number(length);
    else this.streamTimer = setTimeout(() => this.turnToStream(response), STREAM_AFTER_MS);
    if (Number(length) > this.settings.maxBodyBytes) this.drop('unshareable');
  }

  chunk(data: Uint8Array | string, encoding?: BufferEncoding): void {
    if (!this.wantsBody) return;
    this.lengthBytes += Buffer.byteLength(data, encoding);
    if (this.lengthBytes > this.settings.maxBodyBytes) return this.drop('unshareable');
    this.chunks.push(typeof data === 'string' ? Buffer.from(data, encoding) : Buffer.from(data));
  }

  end(): void {
    if (!this.wantsBody) return;
    const { response, store } = this;
    const body = Buffer.concat(this.chunks);
    const isWhole = (this.statedBytes ?? body.length) === body.length;
    if (response === undefined || !isWhole) return this.drop('failed');
    if (!this.stop()) return this.listener.onDone('abandoned');

    const changes = endToEndChanges(response);
    // `Age` counts from this date, so a hit must not be given a newer one.
    if (!changes.get('date')) changes.set('date', new Date().toUTCString());
    const vary = tokensOf(response.headers.get('vary')).sort();
    const isStored = store.save({ ...response, changes: [...changes], body }, vary);
    this.listener.onDone(isStored ? 'stored' : 'unshareable');
  }

  abort(): void {
    this.drop('abandoned');
  }

  fail(): void {
    this.drop('failed');
  }

  /** A live feed is stored only on its handler's word, never by the default lifetime. */
  private turnToStream({ headers }: ResponseHead): void {
    if (statesLifetime(headers)) this.listener.onStream();
    else this.drop('unshareable');
  }

  private drop(outcome: Outcome): void {
    if (!this.wantsBody) return;
    this.stop();
    this.listener.onDone(outcome);
  }

  /** Returns whether the response is still up to date. */
  private stop(): boolean {
    this.wantsBody = false;
    this.chunks = [];
    clearTimeout(this.streamTimer);
    return this.store.returnTicket();
  }
}
