/**
 * `fetch` and `fetchMany`, from the caller's side: what the cache can answer at once, and the wait
 * for the rest. A `fetch` that misses is a batch of one key, so the two follow the same rules.
 */
import type { Engine } from '../engine/engine.js';
import { type Decoder, Stale } from '../engine/operations/reader.js';
import type { FetchSettings } from '../options/arguments.js';
import type { BatchLoader, Loader } from '../options/types.js';
import { onAbort } from '../support/abort.js';
import type { Tracer } from '../support/diagnostics.js';
import type { Warnings } from '../support/user-code.js';
import { isTimeout, LoadRunner, type Source } from './load-runner.js';
import { type Load, LOADER_LOST, LoaderCall, type Outcome, type Waiter } from './load.js';

/** One key of a call. */
interface Request {
  readonly key: string;
  /** What the cache could give at once, and later what was loaded. */
  value: unknown;
}

export class Fetcher {
  readonly runner: LoadRunner;
  private readonly copies: Decoder;
  private readonly frozen: Decoder;

  constructor(private readonly engine: Engine) {
    this.runner = new LoadRunner(engine);
    this.copies = missingOnError(engine.reader, engine.warnings);
    this.frozen = missingOnError(engine.frozenReader, engine.warnings);
  }

  /** Unlike the public method, this one can throw as well as reject. */
  fetch(
    tenant: string,
    key: string,
    loader: Loader<unknown>,
    settings: FetchSettings,
    tracer: Tracer,
  ): Promise<unknown> {
    if (settings.signal?.aborted) throw settings.signal.reason;
    const found = this.look(tenant, key, settings, tracer);
    if (!needsLoad(found)) return Promise.resolve(found);
    const request = { key, value: found?.value };
    const source = { isBatch: false, loader, tracer } as const;
    return this.load(tenant, [request], source, settings, () => request.value);
  }

  async fetchMany(
    tenant: string,
    keys: readonly string[],
    loader: BatchLoader<unknown>,
    settings: FetchSettings,
    tracer: Tracer,
  ): Promise<unknown[]> {
    if (settings.signal?.aborted) throw settings.signal.reason;
    const unmet: Request[] = [];
    const requests = keys.map((key): Request => {
      const found = this.look(tenant, key, settings, tracer);
      if (!needsLoad(found)) return { key, value: found };
      unmet.push({ key, value: found?.value });
      return unmet.at(-1)!;
    });
    const values = (): unknown[] => requests.map(({ value }) => value);
    if (unmet.length === 0) return values();
    return this.load(tenant, unmet, { isBatch: true, loader, tracer }, settings, values);
  }

  /** What the cache can give at once: a value, nothing, or a `Stale` value that is due to be refreshed. */
  private look(tenant: string, key: string, settings: FetchSettings, tracer: Tracer): unknown {
    const { staleWhileRevalidate, staleIfError = 0, retryAfter } = settings;
    if (settings.forceRefresh) return undefined;
    const isBackingOff = retryAfter > 0 && this.runner.failures.isRecent(tenant, key, retryAfter);
    const staleMs = Math.max(staleWhileRevalidate, isBackingOff ? staleIfError : 0);
    const decoder = settings.frozen ? this.frozen : this.copies;
    const found = this.engine.run(({ reader }) => reader.read(tenant, key, staleMs, decoder));
    if (!(found instanceof Stale)) {
      tracer.read(tenant, key, found === undefined ? 'miss' : 'hit');
      return found;
    }
    countStaleHit(this.engine, tenant);
    tracer.read(tenant, key, 'stale');
    return isBackingOff ? found.value : found;
  }

  /** Starts or joins a load for each request, fills in the values that are missing, and gives `result()`. */
  private load<T>(
    tenant: string,
    requests: readonly Request[],
    source: Source,
    settings: FetchSettings,
    result: () => T,
  ): Promise<T> {
    const { engine, runner } = this;
    if (settings.signal?.aborted) throw settings.signal.reason;
    const call = new LoaderCall(tenant, settings, source.isBatch);
    const wait = engine.run(() => {
      const loads = runner.joinAll(requests, call);
      // One `fetchMany` calls its loader only once, even if a result may carry an invalidated tag.
      const mayLoadAgain = !source.isBatch || call.loads.length === 0;
      return new Wait(engine, runner, requests, loads, settings, mayLoadAgain);
    });
    if (call.loads.length > 0) runner.run(call, source);
    // This runs in the caller's async context, and so does a loader that it calls.
    return wait.promise.then((again) =>
      again === undefined ? result() : this.load(tenant, again, source, settings, result),
    );
  }
}

/** One caller's wait for the loads of its requests that have no value yet. */
class Wait {
  /** Gives the requests that must be loaded again, if any. It rejects with the first error, or on `signal`. */
  readonly promise: Promise<Request[] | undefined>;
  private resolve!: (again: Request[] | undefined) => void;
  private reject!: (error: unknown) => void;
  /** The count of invalidations when the caller joined. */
  private readonly joinedAt: number;
  private readonly waiters: [Load, Waiter][] = [];
  private settledCount = 0;
  private again: Request[] | undefined = undefined;
  private stopListening: (() => void) | undefined = undefined;

  constructor(
    private readonly engine: Engine,
    private readonly runner: LoadRunner,
    requests: readonly Request[],
    loads: readonly Load[],
    private readonly settings: FetchSettings,
    private readonly mayLoadAgain: boolean,
  ) {
    const { signal } = settings;
    this.joinedAt = runner.loads.invalidationCount;
    this.promise = new Promise((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
    });
    for (let i = 0; i < requests.length; i++) {
      const [request, load] = [requests[i], loads[i]];
      load.isRefresh = request.value !== undefined;
      if (load.isRefresh) continue;
      const waiter: Waiter = { signal, settle: (outcome) => this.settle(request, load, outcome) };
      this.waiters.push([load, waiter]);
      load.waiters.add(waiter);
      load.deadline?.alarm.hold();
    }
    if (this.waiters.length === 0) this.resolve(undefined);
    else if (signal !== undefined) this.stopListening = onAbort(signal, () => this.leave(signal));
  }

  private settle(request: Request, load: Load, outcome: Outcome): void {
    try {
      if (this.mustLoadAgain(load, outcome)) (this.again ??= []).push(request);
      else request.value = this.valueFrom(outcome, load);
    } catch (error) {
      this.reject(error);
    }
    if (++this.settledCount < this.waiters.length) return;
    this.stopListening?.();
    this.resolve(this.again);
  }

  private mustLoadAgain({ beganAt }: Load, outcome: Outcome): boolean {
    if ('error' in outcome) return outcome.error === LOADER_LOST;
    // A caller that joined after a tag was invalidated loads again, since the result may carry that tag.
    return outcome.isSuspect && beganAt < this.joinedAt && this.mayLoadAgain;
  }

  private valueFrom(outcome: Outcome, load: Load): unknown {
    const { codec, frozenReader } = this.engine;
    const value =
      'error' in outcome ? this.fallBack(load, outcome.error) : codec.copy(outcome.value);
    return this.settings.frozen ? frozenReader.freeze(value) : value;
  }

  /** The entry is looked up only now, so that a value deleted during the load is not served. */
  private fallBack({ tenant, key }: Load, error: unknown): unknown {
    const { staleIfError } = this.settings;
    if (staleIfError === undefined) throw error;
    let value: unknown;
    try {
      value = this.engine.run((engine) => {
        const isFresh = engine.reader.has(tenant, key);
        const held = engine.reader.peek(tenant, key, staleIfError);
        if (held !== undefined && !isFresh) countStaleHit(engine, tenant);
        return held;
      });
    } catch {
      // An entry that cannot be decoded is nothing to fall back on, and must not hide the loader's error.
    }
    if (value === undefined) throw error;
    return value;
  }

  private leave({ reason }: AbortSignal): void {
    this.reject(reason);
    this.stopListening!();
    for (const [load, waiter] of this.waiters) {
      if (load.isOver || !load.waiters.delete(waiter)) continue;
      load.isOverdue ||= isTimeout(reason);
      const isWanted = load.waiters.size > 0 || (load.isRefresh && !load.isOverdue);
      if (!isWanted) this.runner.abandon(load, reason);
    }
  }
}

function needsLoad(found: unknown): found is Stale | undefined {
  return found === undefined || found instanceof Stale;
}

function countStaleHit({ store: { tenants } }: Engine, id: string): void {
  tenants.count(tenants.find(id), 'staleHits');
}

/** Makes an entry that cannot be decoded a miss, so that a load replaces it. */
function missingOnError(decoder: Decoder, warnings: Warnings): Decoder {
  return {
    valueAt(entry, key) {
      try {
        return decoder.valueAt(entry, key);
      } catch (error) {
        const consequence = 'An entry could not be decoded, and is loaded again';
        warnings.emit('MEMSHARE_DECODE_FAILED', consequence, error);
        return undefined;
      }
    },
  };
}
