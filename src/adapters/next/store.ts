/**
 * One tenant of a cache, as both handlers use it: it holds their entries, and carries their revalidations.
 *
 * A revalidation is an `invalidateTag`, so a bus takes it to every instance. No entry carries the tag.
 * Instead each instance, the sender included, hears the call and notes its own time. So clocks need not
 * agree, and a built page that is not in the cache is covered too.
 *
 * The cache is called outside the request's context, where Next.js would take its `Date.now` for dynamic data.
 */
import { createHash, randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { deserialize, serialize } from 'node:v8';
import type { Memshare } from '../../index.js';
import { withoutContext } from '../../support/async-context.js';
import { now } from './next-js.js';
import type { Revalidations } from './revalidations.js';
import type { Durations } from './types.js';

/** The tag sent for the kind that serves stale: `stale`, `expire` and the tag, on three lines. */
const STALE_TAG = /^stale\n(.*)\n([^]*)$/;

/** The key of `'use cache'` holds the function's arguments, so it can be longer than a cache allows. */
const MAX_PLAIN_KEY_LENGTH = 1024;

const CONTACT_POLLS = 200;
const CONTACT_POLL_MS = 10;

export class Store {
  /** When the tenant was last cleared. A bus does that when it may have missed revalidations. */
  clearedAt = -Infinity;

  /** Begins every key. It hides the entries of a snapshot, whose build and revalidations are unknown. */
  private readonly prefix = `${randomBytes(6).toString('base64url')}:`;
  private readonly hasBus: boolean;
  /** The wait for the bus. One that ends in vain is kept, so that an outage delays requests only once. */
  private contact: Promise<void> | undefined;

  constructor(
    private readonly cache: Memshare,
    private readonly tenant: string,
    private readonly revalidations: Revalidations,
  ) {
    this.hasBus = cache.stats().bus !== undefined;
    cache.onInvalidate(tenant, (tag) => this.hear(tag));
  }

  async get<T>(key: string): Promise<T | undefined> {
    const entry = this.read<T>(key);
    if (entry !== undefined || !this.isCutOff()) {
      this.contact = undefined;
      return entry;
    }
    return (await this.isInTouch()) ? this.read(key) : undefined;
  }

  /** Entries are bytes with a lifetime of their own, so the cache's `codec`, `types` and `ttl` play no part. */
  set(key: string, entry: object, ttl = Infinity): void {
    const bytes = serialize(entry);
    withoutContext(() =>
      this.cache.local.set(this.tenant, this.prefix + shorten(key), bytes, { ttl, sliding: false }),
    );
  }

  /** Takes effect here before it returns. The promise only holds back a caller that floods the manifest. */
  revalidate(tags: string[], durations?: Durations): Promise<void> {
    const prefix = durations ? `stale\n${durations.expire ?? ''}\n` : '';
    withoutContext(() => {
      for (const tag of tags) this.cache.invalidateTag(this.tenant, prefix + tag);
    });
    return this.revalidations.trimmed();
  }

  /**
   * Whether revalidations are being heard. It waits a little for the bus, which is out of touch for a
   * moment at start-up and after any long pause of the event loop.
   */
  async isInTouch(): Promise<boolean> {
    if (this.isCutOff()) await (this.contact ??= withoutContext(() => this.waitForContact()));
    if (this.isCutOff()) return false;
    this.contact = undefined;
    return true;
  }

  private read<T>(key: string): T | undefined {
    const bytes = withoutContext(() => this.cache.get(this.tenant, this.prefix + shorten(key)));
    return bytes === undefined ? undefined : (deserialize(bytes as Buffer) as T);
  }

  private hear(tag: string | undefined): void {
    if (tag === undefined) {
      this.clearedAt = now();
      return;
    }
    const [, expire, staleTag] = STALE_TAG.exec(tag) ?? [];
    if (staleTag === undefined) this.revalidations.record(tag, undefined);
    else this.revalidations.record(staleTag, expire ? { expire: Number(expire) } : {});
  }

  private isCutOff(): boolean {
    return this.hasBus && !withoutContext(() => this.cache.stats().bus?.isServing);
  }

  /** Counts polls rather than time, so that a pause of the event loop does not use up the wait. */
  private async waitForContact(): Promise<void> {
    for (let polls = 0; polls < CONTACT_POLLS && this.isCutOff(); polls++) {
      await sleep(CONTACT_POLL_MS);
    }
  }
}

function shorten(key: string): string {
  if (key.length <= MAX_PLAIN_KEY_LENGTH) return key;
  return `sha256:${createHash('sha256').update(key, 'utf16le').digest('base64')}`;
}
