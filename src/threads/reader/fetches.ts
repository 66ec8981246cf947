/** The calls of `fetch` that missed here. The owner decides which thread runs its loader. */
import { AsyncResource } from 'node:async_hooks';
import type { ValueCodec } from '../../values/codec/value-codec.js';
import { newResultOptions, resultContext } from '../../loading/load.js';
import type { FetchSettings } from '../../options/arguments.js';
import type { LoadContext, Loader } from '../../options/types.js';
import { onAbort } from '../../support/abort.js';
import type { Diagnostics, ReadStatus } from '../../support/diagnostics.js';
import type { Channel } from '../common/channel.js';
import { realNow } from '../common/liveness.js';
import {
  type Loaded,
  receiveError,
  receiveLoaded,
  sendError,
  sendLoaded,
  type SentError,
  type SentValue,
  type ToOwner,
  type ToReader,
} from '../common/messages.js';
import type { CallQueue } from './call-queue.js';

/** So many errors of this thread's loaders are kept, so that its callers get the originals rather than copies. */
const MAX_KEPT_ERRORS = 1024;

interface Caller {
  /** These run in the caller's async context. */
  readonly load: (context: LoadContext, isRefresh: boolean) => unknown;
  readonly publishRead: ((status: ReadStatus) => void) | undefined;
  /** What its loader threw. */
  failure?: { readonly error: unknown };
}

export class Fetches {
  private readonly callers = new Map<number, Caller>();
  private readonly running = new Map<number, AbortController>();
  private readonly errors = new Map<number, unknown>();

  constructor(
    private readonly calls: CallQueue,
    private readonly channel: Channel<ToReader, ToOwner>,
    private readonly codec: ValueCodec,
  ) {}

  async fetch(
    tenant: string,
    key: string,
    loader: Loader<unknown>,
    settings: FetchSettings,
    diagnostics: Diagnostics,
  ): Promise<unknown> {
    const load: Caller['load'] = (context, isRefresh) => {
      const { loadTracer } = diagnostics;
      if (loadTracer === undefined) return loader(context);
      const event = { tenant, keys: [key], isRefresh };
      return loadTracer.traceLoad(event, context.signal, () => loader(context));
    };
    // An answer can be taken in during a `set` that waits for room, and a subscriber must not run inside that.
    const publishRead = (status: ReadStatus): void =>
      void Promise.resolve().then(() => diagnostics.read(tenant, key, status));
    const caller: Caller = {
      load: AsyncResource.bind(load),
      publishRead: diagnostics.tracesReads ? AsyncResource.bind(publishRead) : undefined,
    };
    const sent = await this.ask(tenant, key, caller, settings);
    try {
      return receiveLoaded(this.codec, sent);
    } catch (error) {
      // This thread lacks a type that the owner has. So it loads the value itself, or throws its loader's error.
      if (caller.failure !== undefined) throw caller.failure.error;
      if (settings.forceRefresh) throw error;
      return this.fetch(tenant, key, loader, { ...settings, forceRefresh: true }, diagnostics);
    }
  }

  async run(id: number, load: number, isRefresh: boolean): Promise<void> {
    const caller = this.callers.get(id);
    if (caller === undefined)
      return this.channel.send({ type: 'loaded', load, outcome: undefined });
    const controller = new AbortController();
    this.running.set(load, controller);
    this.calls.countLoader(1);
    // Messages can be taken in during a `set` that waits for room, and a loader must not run inside that.
    await Promise.resolve();
    const outcome = await this.callLoader(caller, controller.signal, load, isRefresh);
    if (!this.running.delete(load)) return;
    this.channel.send({ type: 'loaded', load, outcome });
    this.calls.countLoader(-1);
  }

  abort(load: number, reason: SentError): void {
    const controller = this.running.get(load);
    if (!this.running.delete(load)) return;
    this.calls.countLoader(-1);
    controller!.abort(receiveError(reason));
  }

  private ask(
    tenant: string,
    key: string,
    caller: Caller,
    settings: FetchSettings,
  ): Promise<SentValue> {
    const { signal } = settings;
    const options = { ...settings, signal: undefined, frozen: false };
    return new Promise((resolve, reject) => {
      if (signal?.aborted) throw signal.reason;
      this.calls.heartbeat.beat();
      const id = this.calls.call({ method: 'fetch', tenant, key, options }, (answer) => {
        stopListening?.();
        if (answer.type !== 'unanswered' && answer.status) caller.publishRead?.(answer.status);
        if (answer.type === 'result') resolve(answer.result as SentValue);
        else if (answer.type === 'unanswered') reject(answer.error);
        else reject(this.errors.get(answer.load ?? 0) ?? receiveError(answer.error));
        this.callers.delete(id);
        if (this.callers.size === 0) this.errors.clear();
      });
      const leave = (): void => {
        reject(signal!.reason);
        this.channel.send({ type: 'leave', id, reason: sendError(signal!.reason) });
      };
      const stopListening = signal && onAbort(signal, leave);
      this.callers.set(id, caller);
    });
  }

  private async callLoader(
    caller: Caller,
    signal: AbortSignal,
    load: number,
    isRefresh: boolean,
  ): Promise<Loaded> {
    const options = newResultOptions();
    const { heartbeat } = this.calls;
    try {
      heartbeat.beat();
      const loading = caller.load({ signal, ...resultContext(options) }, isRefresh);
      // A pause up to here was the loader computing. During a later one its result may have been waiting, and ageing.
      heartbeat.beat();
      const { pausedMs } = heartbeat;
      const value = await loading;
      heartbeat.beat();
      const loadedAt = realNow() - (heartbeat.pausedMs - pausedMs);
      return { value: sendLoaded(this.codec, value), options, loadedAt };
    } catch (error) {
      if (this.errors.size === MAX_KEPT_ERRORS) this.errors.clear();
      this.errors.set(load, error);
      caller.failure = { error };
      return { error: sendError(error) };
    }
  }
}
