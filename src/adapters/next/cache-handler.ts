/**
 * The handler for `cacheHandler`. It answers from the store, and else from the build's files.
 *
 * An entry's key counts as one of its tags. Expiring that tag keeps the build's version from returning
 * after a newer one is evicted, and is how `res.revalidate` reaches other instances.
 */
import { Build, tagsOf } from './build.js';
import { type NextJs, now } from './next-js.js';
import type { Revalidations } from './revalidations.js';
import type { Store } from './store.js';
import type {
  CacheHandler,
  CacheHandlerClass,
  CacheHandlerEntry,
  CacheHandlerValue,
  Durations,
  HandlerContext,
  ReadContext,
  WriteContext,
} from './types.js';

/** The `lastModified` that makes Next.js render before it answers, and keep the old value if that fails. */
const EXPIRED = -1;

/** How many of one request's reads are remembered. */
const MAX_READS = 4096;

/** Next.js sends these fields as JSON, so they are stored as JSON, with each `toJSON` applied. */
const JSON_FIELDS: Partial<Record<string, string>> = { PAGES: 'pageData', REDIRECT: 'props' };

interface Entry extends CacheHandlerEntry {
  /** When the work that made the value began. A revalidation since then applies to the value. */
  startedAt: number;
}

export function cacheHandlerClass(
  next: NextJs,
  store: Store,
  revalidations: Revalidations,
): CacheHandlerClass {
  let build: Build | undefined;
  const buildOf = ({ serverDistDir, fs }: HandlerContext): Build | undefined => {
    if (build === undefined && serverDistDir !== undefined && fs !== undefined) {
      build = new Build(next, serverDistDir, fs);
      revalidations.pin(build.tags());
    }
    return build;
  };
  return class extends MemshareCacheHandler {
    constructor(context: HandlerContext = {}) {
      super(next, store, revalidations, buildOf(context), context);
    }
  };
}

/** The values that `get` has returned. After a render fails, Next.js sets the old one again. */
const returnedValues = new WeakSet<CacheHandlerValue>();

class MemshareCacheHandler implements CacheHandler {
  /** When this request last read each key. Next.js starts to make a value only after such a read. */
  private readonly readAt = new Map<string, number>();

  constructor(
    private readonly next: NextJs,
    private readonly store: Store,
    private readonly revalidations: Revalidations,
    private readonly build: Build | undefined,
    private readonly request: HandlerContext,
  ) {}

  async get(key: string, context: ReadContext): Promise<CacheHandlerEntry | null> {
    const stored = await this.store.get<Entry>(key);
    const entry = stored ? convertJson(stored, JSON.parse) : await this.readBuilt(key, context);
    this.forgetLifetimes();
    if (this.readAt.size === MAX_READS) this.readAt.clear();
    this.readAt.set(key, now());

    const answer = entry && this.answerWith(entry, key, context);
    if (answer?.value) returnedValues.add(answer.value);
    return answer ?? (await this.answerMiss(key));
  }

  // eslint-disable-next-line @typescript-eslint/require-await -- so that a failure rejects
  async set(key: string, value: CacheHandlerValue | null, context: WriteContext): Promise<void> {
    const { store, build } = this;
    const lastModified = now();
    const startedAt = this.readAt.get(key) ?? lastModified;
    this.readAt.delete(key);
    this.forgetLifetimes();

    const isNew = value === null || !returnedValues.has(value);
    const isOnDemand = isNew && !context.fetchCache && build?.isOnDemand(this.request);
    const isOvertaken = startedAt < store.clearedAt || this.next.areTagsExpired([key], startedAt);
    if (isOnDemand) void store.revalidate([key]);
    if (isOvertaken) return;
    if (isOnDemand || (isNew && build?.differsFrom(key, value))) {
      this.revalidations.expireBefore(key, startedAt);
    }
    const cacheControl = context.fetchCache ? undefined : context.cacheControl;
    store.set(key, convertJson({ value, lastModified, cacheControl, startedAt }, JSON.stringify));
  }

  async revalidateTag(tags: string | string[], durations?: Durations): Promise<void> {
    await this.store.revalidate([tags].flat(), durations);
  }

  resetRequestCache(): void {}

  private answerWith(entry: Entry, key: string, context: ReadContext): CacheHandlerEntry | null {
    const { startedAt, ...answer } = entry;
    const { tags: ownTags = [], softTags = [] } = context;
    const tags = [key, ...ownTags, ...softTags, ...tagsOf(entry.value)];
    if (this.next.areTagsExpired(tags, startedAt)) return null;
    // Next.js compares the tags with `lastModified`, which may be after the revalidation.
    if (answer.lastModified !== EXPIRED && this.next.areTagsStale(tags, startedAt)) {
      answer.lastModified = startedAt;
    }
    return answer;
  }

  /** For a page that the build did not find, `null` would bring back the build's 404. */
  private async answerMiss(key: string): Promise<CacheHandlerEntry | null> {
    if (!this.build?.isNotFound(key)) return null;
    const isCurrent =
      (await this.store.isInTouch()) &&
      this.store.clearedAt === -Infinity &&
      !this.next.areTagsExpired([key], 0);
    return isCurrent ? null : { value: null, lastModified: EXPIRED };
  }

  private async readBuilt(key: string, context: ReadContext): Promise<Entry | null> {
    const { store } = this;
    const isFetch = context.kind === 'FETCH';
    if (context.kind === 'IMAGE' || (isFetch && !this.request.flushToDisk)) return null;
    const built = await this.build?.read(key, context);
    if (!built) return null;
    // Every revalidation that this process knows of came after the build, whatever the file's date says.
    const startedAt = Math.min(built.lastModified || Infinity, performance.timeOrigin - 1);
    const entry = { ...built, startedAt };

    // The Pages Router's fallback holds no data, and only a build can render it.
    if (!(context.kind === 'PAGES' && context.isFallback)) {
      if (!(await store.isInTouch()) || this.next.areTagsExpired([key], startedAt)) return null;
      if (startedAt < store.clearedAt) return isFetch ? null : { ...entry, lastModified: EXPIRED };
    }
    store.set(key, convertJson(entry, JSON.stringify));
    return entry;
  }

  /** Next.js keeps each page's lifetime for ever. It needs none of them, since each entry has its own. */
  private forgetLifetimes(): void {
    this.next.SharedCacheControls.cacheControls.clear();
  }
}

function convertJson(entry: Entry, convert: (field: never) => unknown): Entry {
  const name = entry.value ? JSON_FIELDS[entry.value.kind] : undefined;
  const field: unknown = name && Reflect.get(entry.value!, name);
  if (field === undefined) return entry;
  return { ...entry, value: { ...entry.value!, [name!]: convert(field as never) } };
}
