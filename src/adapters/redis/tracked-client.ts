/**
 * One duplicate of the user's client, with the heartbeats that keep it in touch.
 *
 * Redis sends invalidations in order with its replies. The reply to a heartbeat therefore proves that
 * we have handled the invalidation of every write that was confirmed before the heartbeat was sent.
 * That is the proof that a `Contact` asks for.
 *
 * A late heartbeat only suspends the local copies. The client breaks, for good, when invalidations may have been
 * lost: a connection closes or stays silent, a reply says so, or a cluster's slots change hands.
 *
 * A master that has been replaced goes on answering. So each heartbeat also asks a single server for
 * its role, or the next master of a cluster who holds the slots.
 */
import { performance } from 'node:perf_hooks';
// The global timers may be faked, or be a browser's, which have no `unref`.
import { clearTimeout, setTimeout } from 'node:timers';
import { setTimeout as sleep } from 'node:timers/promises';
import { Contact } from '../../support/contact.js';
import { timeoutError } from '../../support/errors.js';
import {
  type Command,
  destroy,
  type Duplicate,
  isConnectTimeout,
  isDestroyedError,
  type Server,
} from './duplicate.js';
import { meaningOf } from './error-replies.js';

const HEARTBEAT_MS = 250;
/** The bound on a stale read. */
export const MAX_LAG_MS = 1000;

type SlotRange = [from: number, to: number, master: [host: string, port: number, id: string]];

export class TrackedClient {
  readonly contact = new Contact(MAX_LAG_MS);
  /** Whether every invalidation will arrive, sooner or later. */
  isIntact = true;
  /** The error that broke it. There is none if slots moved. */
  failure: unknown;
  /** False once the server has said that it is not. */
  isMaster = true;
  onBreak: (() => void) | undefined;
  onNotMaster: (() => void) | undefined;

  private readonly watched = new WeakSet<Server>();
  /** How many calls and scans are using it. */
  private users = 0;
  private onIdle: (() => void) | undefined;
  private slots: string | undefined;
  private beats = 0;
  private timer: NodeJS.Timeout | undefined;
  private isClosed = false;

  constructor(
    readonly duplicate: Duplicate,
    /** Rejects if a reply takes so long that its connection should be given up. */
    private readonly unlessSilent: <T>(reply: Promise<T>) => Promise<T>,
  ) {}

  /** A broken client of a cluster still serves the keys of the masters that are left. */
  get isUsable(): boolean {
    return this.isIntact || this.duplicate.readyServers().length > 0;
  }

  /** Connects, and rejects if no server can be reached. It may be broken from the start. */
  async open(): Promise<void> {
    try {
      await this.unlessSilent(this.duplicate.connect());
      await this.beat();
      if (!this.isUsable) throw this.failure;
    } catch (error) {
      this.close();
      throw this.explain(error);
    }
  }

  /** Acts on what a failed command says about the connection. */
  noteFailure(error: unknown): void {
    const meaning = meaningOf(error);
    if (meaning === 'broken') this.break(error);
    if (meaning === 'not-master') this.noteNotMaster();
  }

  /** What to tell the user of a failure. A command that was cut off by a break gets the break's cause. */
  explain(error: unknown): unknown {
    if (isConnectTimeout(error)) return timeoutError('Redis did not accept a connection in time');
    return isDestroyedError(error) ? (this.failure ?? error) : error;
  }

  /** Keeps it open until `release` is called. */
  retain(): void {
    this.users++;
  }

  release(): void {
    if (--this.users === 0) this.onIdle?.();
  }

  async closeWhenIdle(): Promise<void> {
    while (this.users > 0) await new Promise<void>((resolve) => (this.onIdle = resolve));
    this.close();
  }

  close(): void {
    this.isClosed = true;
    this.break(undefined);
    clearTimeout(this.timer);
    this.duplicate.destroy();
  }

  /** Heartbeats go on after a break, since they also destroy the connections that fall silent. */
  private async beat(): Promise<void> {
    const sentAt = performance.now();
    const servers = this.duplicate.servers();
    const asked = servers[this.beats++ % servers.length];
    if (servers.length === 0) this.break(new Error('CLUSTERDOWN the cluster has no master'));
    await Promise.all(servers.map((each) => this.check(each, each === asked)));
    if (this.isIntact) this.contact.prove(sentAt);
    if (!this.isClosed) this.timer = setTimeout(() => void this.beat(), HEARTBEAT_MS).unref();
  }

  private async check(server: Server, isAsked: boolean): Promise<void> {
    this.watch(server);
    try {
      const pong = ask(server, ['PING']).catch((error) => {
        // A server that cannot save refuses even this, which proves as much as a PONG.
        if (meaningOf(error) !== 'refused') throw error;
      });
      await this.unlessSilent(Promise.all([pong, isAsked && this.checkMasters(server)]));
    } catch (error) {
      this.break(error);
      destroy(server);
    }
  }

  private async checkMasters(server: Server): Promise<void> {
    if (this.duplicate.isCluster) {
      const ranges = await ask<SlotRange[]>(server, ['CLUSTER', 'SLOTS']);
      const owners = ranges.map(([from, to, [, , id]]) => `${from}-${to} ${id}`);
      const slots = owners.sort().join();
      if (slots !== (this.slots ??= slots)) this.break(undefined);
    } else {
      // Unlike ROLE and INFO, HELLO is open to every user.
      const { role } = await ask<{ role?: string }>(server, ['HELLO', '3']);
      if (role === 'replica' && this.isMaster) this.noteNotMaster();
    }
  }

  private noteNotMaster(): void {
    this.isMaster = false;
    this.onNotMaster?.();
  }

  private watch(server: Server): void {
    if (this.watched.has(server)) return;
    this.watched.add(server);
    server.on('error', (error) => this.break(error));
    // A cluster closes its connection to a master that has lost its last slot.
    server.on('end', () => this.break(undefined));
  }

  private break(error: unknown): void {
    if (!this.isIntact) return;
    this.isIntact = false;
    this.contact.lose();
    this.failure = this.explain(error);
    this.onBreak?.();
  }
}

/** A busy server has not answered yet, so it is asked again until it is free or taken to be silent. */
async function ask<T>(server: Server, command: Command): Promise<T> {
  for (;;) {
    try {
      // It goes ahead of a burst that has not been sent yet, but not ahead of the login.
      return await server.sendCommand<T>(command, { asap: server.isReady });
    } catch (error) {
      if (meaningOf(error) !== 'busy') throw error;
      await sleep(HEARTBEAT_MS, undefined, { ref: false });
    }
  }
}
