/** The life of a load: it is started or joined, and then stored, failed or abandoned. */
import { types } from 'node:util';
import type { Engine } from '../engine/engine.js';
import { type Address, NO_ADDRESS } from '../engine/log/segment.js';
import { addTagNames, MAX_TAGS, NO_TAGS, tagNamesOf } from '../engine/store/tags.js';
import { checkString } from '../support/checks.js';
import { timeoutError, wrongType } from '../support/errors.js';
import { type StartAlarm, startAlarm } from './alarms.js';
import { Failures } from './failures.js';
import { type Deadline, Load, LOADER_LOST, type LoaderCall } from './load.js';
import { Loads } from './loads.js';

/** A key that needs a load, and the load that it is given. */
interface Joiner {
  readonly key: string;
  load: Load | undefined;
}

export class LoadRunner {
  readonly loads: Loads;
  readonly failures: Failures;
  /** The test cache replaces this with alarms that its own clock rings. */
  startAlarm: StartAlarm = startAlarm;

  constructor(private readonly engine: Engine) {
    this.loads = new Loads(engine.writeListeners);
    this.failures = new Failures(engine.store);
  }

  /** Gives each key a load: one under way if it is fit to join, and otherwise a new one, which is added to `call`. */
  joinAll(requests: readonly Joiner[], call: LoaderCall): void {
    const { clock, contact } = this.engine.store;
    const { tags = NO_TAGS, timeout } = call.source.settings;
    // The user's clock is all that can throw here, so it is read before any load is added.
    call.startedAt = clock.now();
    if (contact !== undefined) call.joinableUntilMs = performance.now() + contact.maxLagMs;
    const tagNames = addTagNames(NO_TAGS, tags);
    for (const request of requests) request.load = this.join(request.key, tagNames, call);
    if (timeout < Infinity) {
      const loads = requests.map(({ load }) => load!);
      this.limit(loads, call.startedAt + timeout, timeout);
    }
  }

  /** Whether each of a call's keys has an entry, which was served stale or is replaced by `forceRefresh`. */
  isRefresh({ loads, source: { tenant, settings } }: LoaderCall): boolean {
    return loads.every(
      ({ key, isRefresh }) =>
        isRefresh || (settings.forceRefresh && this.entryOf(tenant, key) !== NO_ADDRESS),
    );
  }

  /** Calls the loader. Its error goes to the waiters, and is dropped if there are none. */
  run(call: LoaderCall): void {
    const result =
      call.source.tracer.loadTracer === undefined ? callLoader(call) : this.trace(call);
    result.then(
      (found) => this.complete(call, found, false),
      (error) => this.complete(call, error, true),
    );
  }

  /** Ends a load that nobody wants any more. The loader's signal fires once all its keys are abandoned. */
  abandon(load: Load, reason: unknown): void {
    const { call } = load;
    if (load.isOver) return;
    this.loads.forget(load);
    load.end({ error: reason });
    if (++call.abandonedCount < call.loads.length) return;
    call.hasFailed = isTimeout(reason);
    this.count(call);
    call.controller.abort(reason);
  }

  private join(key: string, tagNames: readonly string[], call: LoaderCall): Load {
    const { tenant, settings } = call.source;
    let load = this.loads.newest(tenant, key);
    if (load === undefined || (load.call !== call && !this.canJoin(load, tagNames, call))) {
      load = new Load(
        tenant,
        key,
        call,
        this.loads.invalidationCount,
        this.heldTagNames(tenant, key),
      );
      this.loads.add(load);
    }
    const asked = load.askedTagNames;
    if (asked.length === 0) load.askedTagNames = tagNames;
    // Past the limit the result is refused, whatever else is added.
    else if (asked.length <= MAX_TAGS) load.askedTagNames = addTagNames(asked, settings.tags ?? []);
    load.backsOff ||= settings.retryAfter > 0;
    return load;
  }

  private canJoin(
    load: Load,
    tagNames: readonly string[],
    { source: { isBatch } }: LoaderCall,
  ): boolean {
    const { contact, isCutOff } = this.engine.store;
    if (load.isOverdue || load.mayJoin?.() === false) return false;
    // A cache that is cut off has not heard whether a removal overtook the load.
    if (isCutOff && performance.now() >= load.call.joinableUntilMs) return false;
    // With a bus, a caller must never get a result whose tag was invalidated before it joined. A batch cannot
    // load again if that happens, so it joins no load that began before an invalidation.
    if (isBatch && contact !== undefined && load.beganAt < this.loads.invalidationCount)
      return false;
    return !this.loads.isInvalidated(load, tagNames);
  }

  /** The tags of the key's entry, fresh or stale. */
  private heldTagNames(id: string, key: string): readonly string[] {
    const { store } = this.engine;
    const entry = store.tenants.find(id)?.tags ? this.entryOf(id, key) : NO_ADDRESS;
    return entry === NO_ADDRESS ? NO_TAGS : tagNamesOf(store, entry);
  }

  /** The key's entry, fresh or stale, even if the cache is cut off. */
  private entryOf(id: string, key: string): Address {
    const { store, remover } = this.engine;
    const tenant = store.tenants.find(id);
    const entry = tenant === undefined ? NO_ADDRESS : store.find(tenant, key);
    if (entry === NO_ADDRESS) return entry;
    return remover.garbageReason(tenant!, entry, store.clock.poll()) ? NO_ADDRESS : entry;
  }

  /** Gives loads until `at`, which is `timeoutMs` from now, unless they already have less. */
  private limit(loads: readonly Load[], at: number, timeoutMs: number): void {
    let deadline: Deadline | undefined;
    const ring = (): void => {
      for (const load of loads) if (load.deadline === deadline) this.timeOut(load, timeoutMs);
    };
    for (const load of loads) {
      if (load.isOver || at >= (load.deadline?.at ?? Infinity)) continue;
      deadline ??= { at, alarm: this.startAlarm(timeoutMs, ring), loadCount: 0 };
      load.setDeadline(deadline);
      if (load.waiters.length > 0) deadline.alarm.hold();
    }
  }

  private trace(call: LoaderCall): Promise<unknown> {
    const { tenant, tracer } = call.source;
    const event = { tenant, keys: keysOf(call), isRefresh: this.isRefresh(call) };
    return tracer.loadTracer!.traceLoad(event, call.controller.signal, () => callLoader(call));
  }

  /** Ends a call whose loader has settled. In a closed cache its waiters still get the outcome. */
  private complete(call: LoaderCall, result: unknown, isError: boolean): void {
    if (call.isOver) return;
    const operation = (): void => {
      if (isError) this.failAll(call, result);
      else this.finishAll(call, result);
      this.count(call);
    };
    if (this.engine.store.isClosed) operation();
    else this.engine.run(operation);
  }

  private finishAll(call: LoaderCall, found: unknown): void {
    const { isBatch } = call.source;
    try {
      for (const load of call.loads)
        this.finish(load, isBatch ? (found as Map<string, unknown>).get(load.key) : found);
    } catch (error) {
      this.failAll(call, error);
    }
  }

  private failAll(call: LoaderCall, error: unknown): void {
    call.hasFailed = true;
    for (const load of call.loads) this.fail(load, error);
  }

  private finish(load: Load, value: unknown): void {
    const { loads } = this;
    if (load.isOver) return;
    if (!load.isCurrent) return load.end({ value, isSuspect: load.hasAddedTags });
    if (loads.isInvalidated(load, NO_TAGS)) {
      loads.forget(load);
      return load.end({ value, isSuspect: true });
    }
    try {
      const isSuspect = !this.save(load, value) && load.hasAddedTags;
      load.end({ value, isSuspect });
    } catch (error) {
      const consequence = 'The result of a refresh could not be stored, and the stale value stays';
      if (load.waiters.length === 0)
        this.engine.warnings.emit('MEMSHARE_REFRESH_FAILED', consequence, error);
      load.call.hasFailed = true;
      loads.forgetUpTo(load);
      this.noteFailure(load);
      load.end({ error });
    }
  }

  /** Returns false if the load was overtaken at the last moment, by the user's code that encodes the value. */
  private save(load: Load, value: unknown): boolean {
    const { tenant, key, call, result } = load;
    const { writer, removals } = this.engine;
    const { settings } = call.source;
    const ttl = result?.ttl ?? call.result.ttl;
    const isWanted = value !== undefined && (ttl === undefined || ttl > 0);
    const encoded = isWanted ? writer.encode(tenant, value) : undefined;
    if (!load.isCurrent || this.loads.isInvalidated(load, NO_TAGS)) {
      this.loads.forget(load);
      return false;
    }
    this.loads.forgetUpTo(load);
    if (encoded === undefined) {
      removals.apply({ kind: 'key', tenant, key }, 'load');
      return true;
    }
    const options = {
      ttl: ttl ?? settings.ttl,
      sliding: result?.sliding ?? call.result.sliding ?? settings.sliding,
      tagNames: this.tagNamesFor(load),
      graceMs: Math.max(settings.staleWhileRevalidate, settings.staleIfError ?? 0),
    };
    writer.set(tenant, key, encoded, options, 'load');
    return true;
  }

  /**
   * An invalidation of the old entry's tag overtakes a load, but on a bus it may be heard after the load has ended.
   * So with a bus, a result with no tags of its own keeps the old entry's, and a late invalidation still
   * removes it.
   */
  private tagNamesFor({ tagNames, inheritedTagNames }: Load): readonly string[] {
    return tagNames.length === 0 && this.engine.bus !== undefined ? inheritedTagNames : tagNames;
  }

  private fail(load: Load, error: unknown): void {
    if (load.isOver) return;
    if (error !== LOADER_LOST && load.isCurrent) this.noteFailure(load);
    this.loads.forget(load);
    load.end({ error });
  }

  private timeOut(load: Load, timeoutMs: number): void {
    if (load.isCurrent) this.noteFailure(load);
    this.abandon(load, timeoutError(`the loader gave no result within ${timeoutMs} ms`));
  }

  private noteFailure(load: Load): void {
    if (load.backsOff) this.failures.note(load.tenant, load.key);
  }

  /** Counts a call that has ended. A tenant that holds nothing is admitted, so that `stats(id)` shows its failures. */
  private count(call: LoaderCall): void {
    const { tenants, clock, isClosed } = this.engine.store;
    if (call.isOver) return;
    call.isOver = true;
    this.loads.endCall(call.source.tenant);
    if (isClosed) return;
    const tenant = tenants.find(call.source.tenant) ?? tenants.admit(call.source.tenant);
    const elapsedMs = clock.poll() - call.startedAt;
    tenants.totals.countLoad(elapsedMs, call.hasFailed);
    tenant?.countLoad(elapsedMs, call.hasFailed);
  }
}

export function isTimeout(reason: unknown): boolean {
  return (reason as Error | undefined)?.name === 'TimeoutError';
}

/** Gives the loader's result: a value, or for a batch a `Map`. */
function callLoader(call: LoaderCall): Promise<unknown> {
  try {
    const { isBatch, loader } = call.source;
    if (!isBatch) return Promise.resolve(loader(call.context()));
    return Promise.resolve(loader(keysOf(call), call.batchContext())).then(checkBatch);
  } catch (error) {
    return Promise.reject(error);
  }
}

function keysOf(call: LoaderCall): string[] {
  return call.loads.map(({ key }) => key);
}

function checkBatch(found: unknown): unknown {
  if (!types.isMap(found)) throw wrongType("the loader's result", 'a Map', found);
  // Ids that are numbers would match no key, and every value would be lost in silence.
  const [firstKey = ''] = found.keys();
  checkString("each key of the loader's result", firstKey);
  return found;
}
