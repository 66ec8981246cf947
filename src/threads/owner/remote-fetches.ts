/**
 * One reader's calls of `fetch`. Each is an ordinary `fetch` on the owner, with a loader that asks the
 * reader to run the real one. So all threads share one load of a key, under the same rules.
 */
import type { ValueCodec } from '../../codec/value-codec.js';
import type { Fetcher } from '../../loading/fetcher.js';
import { type Load, LOADER_LOST } from '../../loading/load.js';
import { readFetchOptions } from '../../options/arguments.js';
import type { LoadContext } from '../../options/types.js';
import type { Channel } from '../common/channel.js';
import {
  type Call,
  type Loaded,
  receiveError,
  sendError,
  type SentError,
  type ToOwner,
  type ToReader,
} from '../common/messages.js';
import { receiveLoaded, sendLoaded } from '../common/values.js';

interface RemoteLoad {
  readonly callId: number;
  readonly load: Load;
  readonly context: LoadContext;
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

export class RemoteFetches {
  /** The callers that are waiting, by the id of their call. */
  private readonly callers = new Map<number, AbortController>();
  private readonly signals = new WeakSet<AbortSignal>();
  private readonly loads = new Map<number, RemoteLoad>();
  private loadCount = 0;
  /** The load that each error came from. The reader has the original. */
  private readonly failedLoads = new WeakMap<object, number>();

  constructor(
    private readonly fetcher: Fetcher,
    private readonly codec: ValueCodec,
    private readonly channel: Channel<ToOwner, ToReader>,
  ) {}

  async start(id: number, { tenant, key, options }: Call & { method: 'fetch' }): Promise<void> {
    const controller = new AbortController();
    this.callers.set(id, controller);
    this.signals.add(controller.signal);
    try {
      const settings = readFetchOptions({ ...options, signal: controller.signal });
      const loader = (context: LoadContext): Promise<unknown> =>
        this.ask(id, this.fetcher.runner.loads.newest(tenant, key)!, context);
      const value = await this.fetcher.fetch(tenant, key, loader, settings);
      this.channel.send({ type: 'result', id, result: sendLoaded(this.codec, value) });
    } catch (error) {
      const load = this.failedLoads.get(error as object);
      this.channel.send({ type: 'error', id, error: sendError(error), load });
    }
    this.callers.delete(id);
  }

  leave(id: number, reason: SentError): void {
    this.callers.get(id)?.abort(receiveError(reason));
  }

  finishLoad(number: number, outcome: Loaded | undefined): void {
    const remote = this.loads.get(number);
    if (remote === undefined) return;
    this.loads.delete(number);
    if (outcome === undefined) {
      this.callers.get(remote.callId)?.abort();
      return remote.reject(LOADER_LOST);
    }
    if ('error' in outcome) {
      const error = receiveError(outcome.error);
      if (typeof error === 'object' && error !== null) this.failedLoads.set(error, number);
      return remote.reject(error);
    }
    try {
      if (outcome.ttl !== undefined) remote.context.setTtl(outcome.ttl);
      remote.context.addTags(outcome.tags);
      remote.resolve(receiveLoaded(this.codec, outcome.value));
    } catch (error) {
      remote.reject(error);
    }
  }

  /** The reader may never wake. Its loads go on for its own callers, and others start their own. */
  handOver(): void {
    for (const { load } of this.loads.values()) load.keepOnly((signal) => this.signals.has(signal));
  }

  close(): void {
    for (const controller of this.callers.values()) controller.abort();
    for (const remote of this.loads.values()) remote.reject(LOADER_LOST);
    this.loads.clear();
  }

  private ask(id: number, load: Load, context: LoadContext): Promise<unknown> {
    const number = ++this.loadCount;
    const { signal } = context;
    signal.addEventListener('abort', () => {
      this.loads.delete(number);
      this.channel.send({ type: 'abort', load: number, reason: sendError(signal.reason) });
    });
    this.channel.send({ type: 'load', id, load: number });
    return new Promise((resolve, reject) => {
      this.loads.set(number, { callId: id, load, context, resolve, reject });
    });
  }
}
