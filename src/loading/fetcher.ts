/**
 * `fetch` and `fetchMany`, from the caller's side: what the cache can answer at once, and the wait
 * for the rest. A `fetch` that misses is a batch of one key, so the two follow the same rules.
 */
import { AsyncResource } from 'node:async_hooks';
import type { Engine } from '../engine/engine.js';
import { type Decoder, Stale } from '../engine/operations/reader.js';
import type { FetchSettings } from '../options/arguments.js';
import type { BatchLoader, Loader } from '../options/types.js';
import { onAbort } from '../support/abort.js';
import type { Tracer } from '../support/diagnostics.js';
import type { Warnings } from '../support/user-code.js';
import { isTimeout, LoadRunner } from './load-runner.js';
import {
  type Load,
  LOADER_LOST,
  LoaderCall,
  type Outcome,
  type Source,
  type Waiter,
} from './load.js';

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
    const source = { tenant, settings, tracer, isBatch: false, loader } as const;
    const requests = [new Request(key, found?.value)];
    return new Wait(this.engine, this.runner, source, requests, requests).promise;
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
    const requests = keys.map((key) => {
      const found = this.look(tenant, key, settings, tracer);
      if (!needsLoad(found)) return new Request(key, found);
      unmet.push(new Request(key, found?.value));
      return unmet.at(-1)!;
    });
    if (unmet.length === 0) return valuesOf(requests);
    const source = { tenant, settings, tracer, isBatch: true, loader } as const;
    return new Wait(this.engine, this.runner, source, requests, unmet).promise as Promise<
      unknown[]
    >;
  }

  /** What the cache can give at once: a value, nothing, or a `Stale` value that is due to be refreshed. */
  private look(tenant: string, key: string, settings: FetchSettings, tracer: Tracer): unknown {
    const { staleWhileRevalidate, staleIfError = 0, retryAfter } = settings;
    if (settings.forceRefresh) return undefined;
    const isBackingOff = retryAfter > 0 && this.runner.failures.isRecent(tenant, key, retryAfter);
    const staleMs = Math.max(staleWhileRevalidate, isBackingOff ? staleIfError : 0);
    const decoder = settings.frozen ? this.frozen : this.copies;
    const found = this.engine.read(tenant, key, staleMs, decoder);
    if (!(found instanceof Stale)) {
      tracer.read(tenant, key, found === undefined ? 'miss' : 'hit');
      return found;
    }
    countStaleHit(this.engine, tenant);
    tracer.read(tenant, key, 'stale');
    return isBackingOff ? found.value : found;
  }
}

/** One key of a call. */
class Request implements Waiter {
  load: Load | undefined = undefined;
  /** Present if the request has had to wait for a load. */
  wait: Wait | undefined = undefined;

  constructor(
    readonly key: string,
    /** What the cache could give at once, and later what was loaded. */
    public value: unknown,
  ) {}

  get signal(): AbortSignal | undefined {
    return this.wait!.source.settings.signal;
  }

  settle(outcome: Outcome): void {
    this.wait!.settle(this, outcome);
  }
}

/** Starts or joins a load for each `unmet` request of one call, and waits for those that have no stale value. */
class Wait {
  /** Gives the call's result. It rejects with the first error, or when the caller's signal fires. */
  readonly promise: Promise<unknown>;
  private resolve!: (result: unknown) => void;
  private reject!: (error: unknown) => void;
  private pendingCount = 0;
  private hasFailed = false;
  /** The count of invalidations when the caller joined. */
  private joinedAt = 0;
  private mayLoadAgain = true;
  private again: Request[] | undefined = undefined;
  /** The caller's async context, if it joined another's load and so may yet have to call its own loader. */
  private context: AsyncResource | undefined = undefined;
  private stopListening: (() => void) | undefined = undefined;

  constructor(
    private readonly engine: Engine,
    private readonly runner: LoadRunner,
    readonly source: Source,
    private readonly requests: readonly Request[],
    private readonly unmet: readonly Request[],
  ) {
    const { signal } = source.settings;
    if (signal?.aborted) throw signal.reason;
    this.promise = new Promise((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
    });
    const call = new LoaderCall(source);
    engine.run(() => this.join(call));
    if (call.loads.length > 0) runner.run(call);
  }

  settle(request: Request, outcome: Outcome): void {
    const load = request.load!;
    try {
      if (this.mustLoadAgain(load, outcome)) (this.again ??= []).push(request);
      else request.value = this.valueFrom(outcome, load);
    } catch (error) {
      this.hasFailed = true;
      this.reject(error);
    }
    if (--this.pendingCount === 0) this.finish();
  }

  private join(call: LoaderCall): void {
    const { runner, unmet, source } = this;
    const { signal } = source.settings;
    runner.joinAll(unmet, call);
    this.joinedAt = runner.loads.invalidationCount;
    // One `fetchMany` calls its loader only once, even if a result may carry an invalidated tag.
    this.mayLoadAgain = !source.isBatch || call.loads.length === 0;
    for (const request of unmet) {
      const load = request.load!;
      load.isRefresh = request.value !== undefined;
      if (load.isRefresh) continue;
      if (load.call !== call) this.context ??= new AsyncResource('Memshare');
      request.wait = this;
      this.pendingCount++;
      load.addWaiter(request);
    }
    if (this.pendingCount === 0) this.finish();
    else if (signal !== undefined) this.stopListening = onAbort(signal, () => this.leave(signal));
  }

  private finish(): void {
    const { engine, runner, source, requests, again, context } = this;
    this.stopListening?.();
    if (this.hasFailed) return;
    if (again === undefined)
      return this.resolve(source.isBatch ? valuesOf(requests) : requests[0].value);
    // Not at once, since the load that has just ended is still being finished.
    const loadAgain = (): Promise<unknown> =>
      Promise.resolve().then(() => new Wait(engine, runner, source, requests, again).promise);
    this.resolve(context === undefined ? loadAgain() : context.runInAsyncScope(loadAgain));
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
    return this.source.settings.frozen ? frozenReader.freeze(value) : value;
  }

  /** The entry is looked up only now, so that a value deleted during the load is not served. */
  private fallBack({ tenant, key }: Load, error: unknown): unknown {
    const { staleIfError } = this.source.settings;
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
    this.hasFailed = true;
    this.reject(reason);
    this.stopListening!();
    for (const request of this.unmet) {
      const load = request.load!;
      if (load.isOver || !load.removeWaiter(request)) continue;
      load.isOverdue ||= isTimeout(reason);
      const isWanted = load.waiters.length > 0 || (load.isRefresh && !load.isOverdue);
      if (!isWanted) this.runner.abandon(load, reason);
    }
  }
}

function valuesOf(requests: readonly Request[]): unknown[] {
  return requests.map(({ value }) => value);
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
