/**
 * One reader's calls of `fetch`. Each is an ordinary `fetch` on the owner, with a loader that asks the
 * reader to run the real one. So all threads share one load of a key, under the same rules.
 *
 * A reader may fall silent in the middle of a load. That matters only once another caller wants the
 * key, who then takes the load over. The first loader runs on for its own thread's callers, and its
 * result is not stored.
 */
import type { ValueCodec } from '../../values/codec/value-codec.js';
import type { Fetcher } from '../../loading/fetcher.js';
import { type Load, LOADER_LOST, type Waiter } from '../../loading/load.js';
import { readFetchOptions } from '../../options/arguments.js';
import type { LoadContext } from '../../options/types.js';
import type { ReadStatus, Tracer } from '../../support/diagnostics.js';
import type { Store } from '../../engine/store/store.js';
import type { Channel } from '../common/channel.js';
import {
  type Heartbeat,
  LOADER_LIMIT_MS,
  MIN_PAUSE_MS,
  realNow,
  RESPONSE_LIMIT_MS,
} from '../common/liveness.js';
import {
  type Call,
  type Loaded,
  receiveError,
  receiveLoaded,
  sendError,
  sendLoaded,
  type SentError,
  type ToOwner,
  type ToReader,
} from '../common/messages.js';

interface RemoteLoad {
  readonly callId: number;
  readonly load: Load;
  /** When the reader was asked to load: in real time, and by the cache's clock. */
  readonly askedAt: number;
  readonly askedAtByClock: number;
  /** Its thread stalled while nobody waited for it. It counts as stalled from then on, since its result will be old. */
  wasLeft: boolean;
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

export class RemoteFetches {
  /** The callers that are waiting, by the id of their call. */
  private readonly callers = new Map<number, AbortController>();
  private readonly signals = new WeakSet<AbortSignal>();
  private readonly isOwn = ({ signal }: Waiter): boolean => this.signals.has(signal!);
  private readonly loads = new Map<number, RemoteLoad>();
  private loadCount = 0;
  /** The load that each error came from. The reader has the original. */
  private readonly failedLoads = new WeakMap<object, number>();

  constructor(
    private readonly fetcher: Fetcher,
    private readonly codec: ValueCodec,
    private readonly store: Store,
    private readonly channel: Channel<ToOwner, ToReader>,
    private readonly heartbeat: Heartbeat,
  ) {}

  async start(id: number, { tenant, key, options }: Call & { method: 'fetch' }): Promise<void> {
    const controller = new AbortController();
    this.callers.set(id, controller);
    this.signals.add(controller.signal);
    // The reader publishes its own reads and loads, in its own thread.
    let status: ReadStatus | undefined;
    const tracer: Tracer = {
      read: (_tenant, _key, found) => (status = found),
      loadTracer: undefined,
    };
    try {
      const settings = readFetchOptions({ ...options, signal: controller.signal });
      const loader = ({ signal }: LoadContext): Promise<unknown> =>
        this.ask(id, this.fetcher.runner.loads.newest(tenant, key)!, signal);
      const value = await this.fetcher.fetch(tenant, key, loader, settings, tracer);
      this.channel.send({ type: 'result', id, result: sendLoaded(this.codec, value), status });
    } catch (error) {
      const load = this.failedLoads.get(error as object);
      this.channel.send({ type: 'error', id, error: sendError(error), load, status });
    }
    this.callers.delete(id);
  }

  leave(id: number, reason: SentError): void {
    this.callers.get(id)?.abort(receiveError(reason));
  }

  finishLoad(number: number, outcome: Loaded | undefined): void {
    const remote = this.loads.get(number);
    if (remote === undefined) return;
    this.end(number);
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
      Object.assign(remote.load.call.result, outcome.options);
      this.deductAge(remote, realNow() - outcome.loadedAt);
      remote.resolve(receiveLoaded(this.codec, outcome.value));
    } catch (error) {
      remote.reject(error);
    }
  }

  /** Call at each check of the heartbeat. This thread stays alive while other callers wait for the reader. */
  checkLoads(): void {
    let isWaitedFor = false;
    for (const remote of this.loads.values()) {
      const { waiters } = remote.load;
      const isStalled = this.isStalled(remote);
      remote.wasLeft ||= isStalled && waiters.length === 0;
      if (waiters.every(this.isOwn)) continue;
      if (isStalled) this.handOver(remote);
      else isWaitedFor = true;
    }
    this.channel.holdThread(isWaitedFor);
  }

  close(): void {
    for (const controller of this.callers.values()) controller.abort();
    for (const remote of this.loads.values()) remote.reject(LOADER_LOST);
    this.loads.clear();
  }

  private ask(callId: number, load: Load, signal: AbortSignal): Promise<unknown> {
    const number = ++this.loadCount;
    signal.addEventListener('abort', () => {
      this.end(number);
      this.channel.send({ type: 'abort', load: number, reason: sendError(signal.reason) });
    });
    return new Promise((resolve, reject) => {
      const times = { askedAt: realNow(), askedAtByClock: this.store.clock.poll() };
      const remote = { callId, load, ...times, wasLeft: false, resolve, reject };
      this.loads.set(number, remote);
      load.mayJoin = () => {
        const isStalled = this.isStalled(remote);
        if (isStalled) this.handOver(remote);
        else this.channel.holdThread(true);
        return !isStalled;
      };
      this.channel.send({
        type: 'load',
        id: callId,
        load: number,
        isRefresh: this.fetcher.runner.isRefresh(load.call),
      });
    });
  }

  private end(number: number): void {
    this.loads.delete(number);
    if (this.loads.size === 0) this.channel.holdThread(false);
  }

  private isStalled({ load, askedAt, wasLeft }: RemoteLoad): boolean {
    const silentMs = this.heartbeat.silentMs();
    if (wasLeft || silentMs < RESPONSE_LIMIT_MS) return wasLeft;
    // A pool's worker goes to sleep on what its task did not wait for, such as a refresh.
    const hasBegun = this.heartbeat.peerBeatAt >= askedAt;
    const mayBeComputing = hasBegun && load.waiters.some(this.isOwn);
    return !mayBeComputing || silentMs >= LOADER_LIMIT_MS;
  }

  /** Other threads' callers, and all later ones, start a load of their own. */
  private handOver({ load }: RemoteLoad): void {
    this.fetcher.runner.loads.forget(load);
    load.keepOnly(this.isOwn);
  }

  /** The time that a result spent in a thread that was paused, either one, comes off its lifetime. */
  private deductAge(remote: RemoteLoad, realAgeMs: number): void {
    if (realAgeMs <= MIN_PAUSE_MS) return;
    const { load, askedAtByClock } = remote;
    const { result, source } = load.call;
    const { clock, tenants } = this.store;
    // Real time says nothing of a user's `clock`, so under one the whole load's time by that clock is deducted.
    const ageMs = Math.min(
      clock.poll() - askedAtByClock,
      clock.followsTimers ? realAgeMs : Infinity,
    );
    const { ttlMs } = tenants.find(load.tenant)?.settings ?? tenants.defaults;
    const lifetimeMs = result.ttl ?? source.settings.ttl ?? ttlMs;
    if (ageMs < lifetimeMs) result.ttl = lifetimeMs - ageMs;
    else if (lifetimeMs > 0) this.handOver(remote);
  }
}
