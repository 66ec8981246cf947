/** The channels of `node:diagnostics_channel`. With no subscriber, each costs one check. */
import { channel, tracingChannel } from 'node:diagnostics_channel';

export type ReadStatus = 'hit' | 'stale' | 'miss';

export interface LoadEvent {
  readonly tenant: string;
  readonly keys: string[];
  readonly isRefresh: boolean;
}

const reads = channel('memshare:read');
const loads = tracingChannel('memshare:load');

/** A subscriber hears of its own reads too. If it answers each with another, the chain ends at this depth. */
const MAX_READ_DEPTH = 3;
let readDepth = 0;

/** Who is told of a caller's reads, and of its loader's calls. */
export interface Tracer {
  read(tenant: string, key: string, status: ReadStatus): void;
  /** Absent while nobody subscribes to loads. */
  readonly loadTracer: Pick<Diagnostics, 'traceLoad'> | undefined;
}

/** Publishes for one cache. Subscribers may call the cache, so use it only between operations. */
export class Diagnostics implements Tracer {
  constructor(private readonly cache: object) {}

  get tracesReads(): boolean {
    return reads.hasSubscribers;
  }

  get loadTracer(): this | undefined {
    // A tracing channel has `hasSubscribers` of its own only from Node 20.13.
    const isTraced =
      loads.start.hasSubscribers ||
      loads.end.hasSubscribers ||
      loads.asyncStart.hasSubscribers ||
      loads.asyncEnd.hasSubscribers ||
      loads.error.hasSubscribers;
    return isTraced ? this : undefined;
  }

  read(tenant: string, key: string, status: ReadStatus): void {
    if (reads.hasSubscribers) publishRead({ cache: this.cache, tenant, key, status });
  }

  /** Publishes a read that takes no stale value, and returns what it found. */
  found<V>(tenant: string, key: string, value: V): V {
    if (reads.hasSubscribers) this.read(tenant, key, value === undefined ? 'miss' : 'hit');
    return value;
  }

  /** Traces a call of a loader. The trace ends when `signal` fires, even if the loader never does. */
  traceLoad<T>(event: LoadEvent, signal: AbortSignal, load: () => T | PromiseLike<T>): Promise<T> {
    const traced = (): Promise<T> =>
      new Promise((resolve, reject) => {
        if (signal.aborted) reject(signal.reason);
        signal.addEventListener('abort', () => reject(signal.reason), { once: true });
        Promise.resolve(load()).then(resolve, reject);
      });
    return loads.tracePromise(traced, { cache: this.cache, ...event });
  }
}

function publishRead(message: object): void {
  if (readDepth === MAX_READ_DEPTH) return;
  readDepth++;
  try {
    reads.publish(message);
  } finally {
    readDepth--;
  }
}
