/** What a load is made of: one call of a loader, the load of each of its keys, and those who wait for it. */
import { addTagNames, NO_TAGS } from '../engine/store/tags.js';
import { checkTags, type FetchSettings } from '../options/arguments.js';
import type {
  BatchLoadContext,
  BatchLoader,
  LoadContext,
  Loader,
  ResultContext,
} from '../options/types.js';
import {
  checkBoolean,
  checkDuration,
  checkOptions,
  checkString,
  optional,
} from '../support/checks.js';
import type { Tracer } from '../support/diagnostics.js';
import { outOfRange } from '../support/errors.js';
import type { Alarm } from './alarms.js';

export type Outcome =
  /** `isSuspect` says that a tag of the value may have been invalidated during the load. */
  { readonly value: unknown; readonly isSuspect: boolean } | { readonly error: unknown };

/** What a loader throws if it is lost with its thread. Those who waited for it then start their own. */
export const LOADER_LOST = new Error('the thread that ran the loader is gone');

/** What a call of `fetch` or `fetchMany` was given. */
export type Source = {
  readonly tenant: string;
  readonly settings: FetchSettings;
  readonly tracer: Tracer;
} & (
  | { readonly isBatch: false; readonly loader: Loader<unknown> }
  | { readonly isBatch: true; readonly loader: BatchLoader<unknown> }
);

/** A caller that waits for one key. */
export interface Waiter {
  readonly signal: AbortSignal | undefined;
  settle(outcome: Outcome): void;
}

/** One caller's `timeout`, on all the loads that it waits for or began. */
export interface Deadline {
  /** By the cache's clock. */
  readonly at: number;
  readonly alarm: Alarm;
  /** The loads that it still bounds. */
  loadCount: number;
}

/** How a loader has asked for its result to be stored. It is plain data, so it can go to another thread. */
export interface ResultOptions {
  ttl: number | undefined;
  sliding: boolean | undefined;
  tags: Set<string> | undefined;
}

export function newResultOptions(): ResultOptions {
  return { ttl: undefined, sliding: undefined, tags: undefined };
}

/** The functions by which a loader fills in `result`. */
export function resultContext(result: ResultOptions): ResultContext {
  return {
    setTtl(ttl, options = {}) {
      checkOptions('options', options, ['sliding']);
      const sliding = optional(options.sliding, (given) => checkBoolean('sliding', given));
      result.ttl = checkDuration('ttl', ttl);
      result.sliding = sliding ?? result.sliding;
    },
    addTags(tags) {
      for (const tag of checkTags(tags)) (result.tags ??= new Set()).add(tag);
    },
  };
}

const NONE: readonly never[] = [];

/**
 * Many loaders never read their signal, which is costly to make. So a context holds the controller in its place,
 * until it is first read. A getter would cost as much to define, and one on a prototype is lost in `{ ...context }`.
 */
const LAZY_SIGNAL: ProxyHandler<Record<string | symbol, unknown>> = {
  get: (context, name) => withSignal(context, name)[name],
  getOwnPropertyDescriptor: (context, name) =>
    Reflect.getOwnPropertyDescriptor(withSignal(context, name), name),
};

function withSignal<C extends { signal?: unknown }>(context: C, name: string | symbol): C {
  if (name === 'signal' && context.signal instanceof AbortController)
    context.signal = context.signal.signal;
  return context;
}

/** One call of a loader, for one key or several. */
export class LoaderCall {
  loads: readonly Load[] = NONE;
  /** What the loader has said of all its results. */
  readonly result = newResultOptions();
  /** By the cache's clock. */
  startedAt = 0;
  /** While the cache is cut off, others may join until this `performance.now()`, which is `maxLag` after its start. */
  joinableUntilMs = Infinity;
  /** How many of its keys nobody wants any more. */
  abandonedCount = 0;
  hasFailed = false;
  /** The loader has finished, or all its keys have been abandoned. */
  isOver = false;
  readonly controller = new AbortController();

  constructor(readonly source: Source) {}

  context(): LoadContext {
    const { setTtl, addTags } = resultContext(this.result);
    return new Proxy(
      { signal: this.controller, setTtl, addTags },
      LAZY_SIGNAL,
    ) as unknown as LoadContext;
  }

  batchContext(): BatchLoadContext {
    let byKey: Map<string, Load> | undefined;
    const forKey = (key: string): ResultContext => {
      byKey ??= new Map(this.loads.map((load) => [load.key, load]));
      const load = byKey.get(checkString('key', key));
      if (load === undefined) throw outOfRange('key', 'one that the loader was given', key);
      return resultContext((load.result ??= newResultOptions()));
    };
    return { ...this.context(), forKey };
  }
}

/** The load of one key, which all of the key's callers share. */
export class Load {
  waiters: readonly Waiter[] = NONE;
  /** The names of its callers' tags. */
  askedTagNames = NO_TAGS;
  /** What the loader has said of this key alone. */
  result: ResultOptions | undefined = undefined;
  deadline: Deadline | undefined = undefined;
  /** Its result will be stored: no change to its key has overtaken it. */
  isCurrent = false;
  /** A current load of the same key that began before this one, and could not be joined. */
  earlier: Load | undefined = undefined;
  /**
   * Its last caller was served a stale value, so it is wanted even when nobody waits. A later caller that does
   * wait clears this, since a refresh that hung could otherwise never be aborted.
   */
  isRefresh = false;
  /** It may be hung, as when a caller's signal has timed out, so nobody else joins it. */
  isOverdue = false;
  /** A caller has `retryAfter`, so a failure is worth remembering. */
  backsOff = false;
  isOver = false;
  /** Set if its loader runs in another thread. It is asked before each caller joins. */
  mayJoin: (() => boolean) | undefined = undefined;

  constructor(
    readonly tenant: string,
    readonly key: string,
    readonly call: LoaderCall,
    /** The count of invalidations when it began. */
    readonly beganAt: number,
    /** The tags of the entry that it will replace. */
    readonly inheritedTagNames: readonly string[],
  ) {
    call.loads = appended(call.loads, this);
  }

  get hasAddedTags(): boolean {
    return this.call.result.tags !== undefined || this.result?.tags !== undefined;
  }

  /** The tags that its result is stored with: its callers', and those that the loader added. */
  get tagNames(): readonly string[] {
    if (!this.hasAddedTags) return this.askedTagNames;
    const added = [...(this.call.result.tags ?? []), ...(this.result?.tags ?? [])];
    return addTagNames(this.askedTagNames, added);
  }

  /** The tags whose invalidation makes its result out of date. */
  get dependencies(): string[] {
    return [...this.inheritedTagNames, ...this.tagNames];
  }

  addWaiter(waiter: Waiter): void {
    this.waiters = appended(this.waiters, waiter);
    this.deadline?.alarm.hold();
  }

  /** Returns whether it was waiting. */
  removeWaiter(waiter: Waiter): boolean {
    const index = this.waiters.indexOf(waiter);
    if (index >= 0) (this.waiters as Waiter[]).splice(index, 1);
    return index >= 0;
  }

  setDeadline(deadline: Deadline | undefined): void {
    if (this.deadline !== undefined && --this.deadline.loadCount === 0)
      this.deadline.alarm.cancel();
    this.deadline = deadline;
    if (deadline !== undefined) deadline.loadCount++;
  }

  end(outcome: Outcome): void {
    this.isOver = true;
    this.setDeadline(undefined);
    for (const waiter of this.waiters) waiter.settle(outcome);
  }

  /**
   * Call when the loader may never finish. Waiters that `isKept` rejects, and later callers, start their own
   * load.
   */
  keepOnly(isKept: (waiter: Waiter) => boolean): void {
    this.isOverdue = true;
    const leaving = this.waiters.filter((waiter) => !isKept(waiter));
    this.waiters = this.waiters.filter(isKept);
    for (const waiter of leaving) waiter.settle({ error: LOADER_LOST });
  }
}

/** Most lists here have one item, and a first `push` would make room for 17. */
function appended<T>(list: readonly T[], item: T): readonly T[] {
  if (list.length === 0) return [item];
  (list as T[]).push(item);
  return list;
}
