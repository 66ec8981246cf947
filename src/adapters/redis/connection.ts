/**
 * The connection to Redis: the current client, a timeout for each call, and a new client when needed.
 *
 * A client is replaced, and never repaired. Whatever went wrong, a fresh duplicate has new sockets, a
 * new login and a new map of the cluster, which is the state that a tier starts in.
 *
 * A client that breaks is replaced by any that connects. One whose server is not the master still
 * serves reads and sends invalidations, so it stays until the address leads to a master.
 */
import { performance } from 'node:perf_hooks';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { withCode } from '../../support/errors.js';
import type { Command, Duplicator } from './duplicate.js';
import { Timeouts } from './timeouts.js';
import { TrackedClient } from './tracked-client.js';

/** The time between attempts to connect: as a rule, and while a call waits for the next. */
const RETRY_MS = 1000;
const URGENT_RETRY_MS = 100;
/** A connection is given up after this much silence, or after `timeout` if that is longer. */
const SILENCE_MS = 2000;

export interface ConnectionEvents {
  /** `null` stands for every name. */
  onInvalidate(name: string | null): void;
  /** Invalidations may have been lost. */
  onGap(): void;
  onError(error: unknown): void;
}

/** `call` is aborted if it fails, so that nothing of it is sent afterwards. */
type Work<T> = (client: TrackedClient, call: AbortController) => Promise<T>;

export class Connection {
  private readonly timeouts = new Timeouts();
  private client!: TrackedClient;
  private newest: TrackedClient | undefined;
  private readonly retiring = new Set<Promise<void>>();
  private attempt: Promise<void> | undefined;
  private lastAttemptAt = -Infinity;
  private isReplacing = false;
  /** False while the tier has only ever read from a replica, as its user may intend. */
  private needsMaster = false;
  private isUrgent = false;
  private isTracking = false;
  private isClosed = false;

  constructor(
    private readonly duplicate: Duplicator,
    private readonly timeoutMs: number,
    private readonly events: ConnectionEvents,
  ) {}

  /** Whether each change from now on will reach `onInvalidate`, or else cause an `onGap`. */
  get isIntact(): boolean {
    return this.isTracking && this.client.isIntact;
  }

  /** Whether every change up to `MAX_LAG_MS` ago has been heard, so that local copies may be served. */
  get isInTouch(): boolean {
    return this.isTracking && this.client.contact.mayServe;
  }

  async open(): Promise<void> {
    this.adopt(await this.connect());
    this.isTracking = this.client.duplicate.invalidations !== undefined;
    if (this.isTracking) return;
    const message =
      'no local copies are kept, as this version of redis cannot track keys by prefix (5.1 to 6 can)';
    this.events.onError(withCode('ERR_MEMSHARE_UNSUPPORTED_RUNTIME', new Error(message)));
  }

  /** Runs `work`, but rejects if Redis keeps it waiting for the timeout. */
  async call<T>(work: Work<T>): Promise<T> {
    this.checkOpen();
    const call = new AbortController();
    let used: TrackedClient | undefined;
    const sendNow = (): Promise<T> => {
      (used = this.client).retain();
      return send(used, work, call);
    };
    const sendLater = async (): Promise<T> => {
      this.isUrgent = true;
      await this.nextAttempt();
      call.signal.throwIfAborted();
      return sendNow();
    };
    try {
      return await this.timeouts.limit(
        this.client.isUsable ? sendNow() : sendLater(),
        this.timeoutMs,
      );
    } catch (error) {
      call.abort();
      throw error;
    } finally {
      used?.release();
    }
  }

  /** A call of one command that changes `name`. */
  write(name: string, command: Command): Promise<unknown> {
    return this.call(({ duplicate }, call) => duplicate.write(name, command, call));
  }

  checkOpen(): void {
    if (this.isClosed) throw withCode('ERR_MEMSHARE_CLOSED', new TypeError('the tier is closed'));
  }

  async close(): Promise<void> {
    if (!this.isClosed) {
      this.isClosed = true;
      this.isTracking = false;
      if (this.newest !== this.client) this.newest?.close();
      this.retire(this.client);
    }
    await Promise.all(this.retiring);
  }

  private async connect(): Promise<TrackedClient> {
    const silenceMs = Math.max(this.timeoutMs, SILENCE_MS);
    const duplicate = this.duplicate(this.client?.duplicate);
    const client = new TrackedClient(duplicate, (reply) => this.timeouts.limit(reply, silenceMs));
    this.newest = client;
    duplicate.invalidations?.on('invalidate', (name) => {
      this.events.onInvalidate(name && name.toString());
    });
    await client.open();
    return client;
  }

  private adopt(client: TrackedClient): void {
    this.client = client;
    this.needsMaster ||= client.isMaster;
    const reportAndReplace = (): void => {
      if (client.failure !== undefined) this.events.onError(client.failure);
      void this.replace();
    };
    client.onNotMaster = () => {
      this.needsMaster = true;
      void this.replace();
    };
    client.onBreak = () => {
      this.events.onGap();
      reportAndReplace();
    };
    if (!client.isIntact) reportAndReplace();
  }

  private get isClientFit(): boolean {
    return this.client.isIntact && (this.client.isMaster || !this.needsMaster);
  }

  private async replace(): Promise<void> {
    if (this.isReplacing) return;
    this.isReplacing = true;
    while (!this.isClosed && !this.isClientFit) {
      // The cause has been reported, and each call that waits for an attempt gets its error.
      await this.nextAttempt().catch(() => {});
    }
    this.isReplacing = false;
  }

  private nextAttempt(): Promise<void> {
    return (this.attempt ??= this.reconnect().finally(() => {
      this.attempt = undefined;
      this.lastAttemptAt = performance.now();
      this.isUrgent = false;
    }));
  }

  private async reconnect(): Promise<void> {
    while (performance.now() < this.lastAttemptAt + (this.isUrgent ? URGENT_RETRY_MS : RETRY_MS)) {
      await sleep(URGENT_RETRY_MS / 4, undefined, { ref: false });
    }
    this.checkOpen();
    // Closing the tier cuts an attempt short, and is then what its callers should be told.
    const client = await this.connect().finally(() => this.checkOpen());
    if (this.client.isIntact) {
      if (!client.isMaster) return client.close();
      this.events.onGap();
    }
    this.retire(this.client);
    this.adopt(client);
  }

  private retire(client: TrackedClient): void {
    client.onBreak = client.onNotMaster = undefined;
    const closed = client.closeWhenIdle().then(() => void this.retiring.delete(closed));
    this.retiring.add(closed);
  }
}

function send<T>(client: TrackedClient, work: Work<T>, call: AbortController): Promise<T> {
  return work(client, call).catch(async (error) => {
    client.noteFailure(error);
    // A closed connection refuses at once, so a caller's loop of retries would never let a new one open.
    await nextTurn();
    throw client.explain(error);
  });
}
