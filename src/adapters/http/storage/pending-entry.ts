/**
 * Stands for a response while its handler runs, so that one that is purged meanwhile is not stored. It
 * has two parts, and the cache sees purges from the bus in both just as it sees local ones.
 *
 * - **A marker**: an empty entry with the tags known so far. Whatever would remove the response (an unsafe
 *   method, `invalidateTag`, `clear`) removes the marker. Its remaining lifetime also times the body, being
 *   the one public reading of the cache's clock. Tags that the head adds get a second marker.
 * - **A load**, by `fetch`, which lasts as long as the handler. It puts the run in `stats()`. It also tells
 *   whether one of the head's tags was purged before the head came, which no marker can: the load ends with
 *   those tags, and the cache stores its result only if none of them was invalidated since it began.
 */
import { randomUUID } from 'node:crypto';
import type { LoadContext, Memshare, SetOptions } from '../../../index.js';
import { unlessClosed } from './unless-closed.js';

/** The longest that a handler may take over its head, and then over its body. */
export const MAX_PENDING_MS = 10 * 60_000;

const CONFIRMED = 'confirmed';
/** How often, and how many times, a finished response checks whether its bus is back in touch. */
const CONTACT_POLL_MS = 10;
const MAX_CONTACT_POLLS = 100;

export class PendingEntry {
  private readonly key = `http:ticket ${randomUUID()}`;
  private readonly loadKey: string;
  /** The keys of its markers, the newest last. Empty once it is removed. */
  private markers = [this.key];
  /** The head's tags that the first marker lacks. */
  private newTags: readonly string[] = [];
  private wasReadable = false;
  private load?: Promise<unknown>;
  /** Ends the load with the tags to confirm, or with an error. Only the first call counts. */
  private endLoad?: (result: readonly string[] | Error) => void;

  constructor(
    private readonly cache: Memshare,
    private readonly tenant: string,
    private readonly tags: readonly string[],
    isRefresh: boolean,
  ) {
    // The cache traces a forced load as a refresh if its key holds an entry, as the marker's does.
    this.loadKey = isRefresh ? this.key : `${this.key} load`;
  }

  /** Adds the marker and starts the load. Returns whether the cache had room for the marker. */
  start(): boolean {
    const isMarked = this.mark(this.key, this.tags);
    this.wasReadable = this.isValid();
    const ended = new Promise<readonly string[] | Error>((resolve) => (this.endLoad = resolve));
    const loader = async ({ addTags, setTtl }: LoadContext): Promise<string> => {
      const result = await ended;
      if (result instanceof Error) throw result;
      if (result.length > 0) addTags(result);
      else setTtl(0);
      return CONFIRMED;
    };
    // A forced load counts as neither a hit nor a miss.
    const options = { ...optionsFor(this.tags), forceRefresh: true };
    this.load = this.cache.fetch(this.tenant, this.loadKey, loader, options).catch(() => {});
    return isMarked;
  }

  /** The head has come, with these tags. The response's age counts from now. */
  begin(tags: readonly string[]): void {
    const { cache, tenant, key } = this;
    if (this.markers.length === 0) return;
    // While the cache is cut off, `touch` would remove the marker. A second one then times the body.
    const isTouched = this.isValid() && cache.local.touch(tenant, key, MAX_PENDING_MS);
    const known = new Set(this.tags);
    this.newTags = tags.filter((tag) => !known.has(tag));
    if (isTouched && this.newTags.length === 0) return;
    this.markers.push(`${key} head`);
    this.mark(`${key} head`, this.newTags);
  }

  /** Whether no purge is known to have overtaken the response. */
  isValid(): boolean {
    const { cache, tenant, markers } = this;
    return (
      markers.length > 0 &&
      unlessClosed(false, () => markers.every((key) => cache.has(tenant, key)))
    );
  }

  /**
   * Whether the cache has lost touch with its bus since the start. A handler that blocks the event loop
   * for `maxLag` does that, though only until the next round trip.
   */
  hasLostContact(): boolean {
    if (!this.wasReadable || this.isValid()) return false;
    return unlessClosed(false, () => this.cache.stats().bus?.isServing === false);
  }

  /** Resolves once the cache is back in touch, or after about a second. */
  async regainContact(): Promise<void> {
    for (let polls = 0; polls < MAX_CONTACT_POLLS && this.hasLostContact(); polls++) {
      await new Promise((resolve) => setTimeout(resolve, CONTACT_POLL_MS));
    }
  }

  /** Counts the load as failed. The response may still be stored, if its head adds no tags. */
  fail(error: Error): void {
    this.endLoad?.(error);
  }

  /**
   * Ends the load, and removes the entry. `onEnd` gets the time since the head, or `undefined` if the
   * response is out of date. It is called at once, or in a microtask if there are tags to confirm.
   */
  finish(onEnd: (elapsedMs: number | undefined) => void): Promise<void> | void {
    const { cache, tenant } = this;
    const end = (isConfirmed: boolean): void => {
      const isCurrent = isConfirmed && this.isValid();
      const remainingMs = isCurrent ? cache.remainingTtl(tenant, this.markers.at(-1)!) : undefined;
      this.remove();
      onEnd(remainingMs === undefined ? undefined : Math.max(0, MAX_PENDING_MS - remainingMs));
    };
    if (this.newTags.length === 0) return end(true);
    if (!this.isValid()) return end(false);
    this.endLoad?.(this.newTags);
    return this.load?.then(() =>
      end(unlessClosed(undefined, () => cache.peek(tenant, this.loadKey)) === CONFIRMED),
    );
  }

  /** Ends the load, and removes the entry, with no response to store. It is safe to repeat. */
  remove(): void {
    const { cache, tenant, markers } = this;
    this.markers = [];
    this.endLoad?.([]);
    const keys = this.newTags.length > 0 ? [...markers, this.loadKey] : markers;
    for (const key of keys) unlessClosed(false, () => cache.local.delete(tenant, key));
  }

  private mark(key: string, tags: readonly string[]): boolean {
    return unlessClosed(false, () => this.cache.local.set(this.tenant, key, '', optionsFor(tags)));
  }
}

function optionsFor(tags: readonly string[]): SetOptions {
  return { ttl: MAX_PENDING_MS, tags, sliding: false };
}
