/**
 * The bus, whatever its transport: it sends its cache's removals, applies those of others, and keeps the
 * proof by which the cache may serve.
 *
 * What must stay true: when `contact.prove(t)` is called, each message that the server had accepted by `t`
 * has been applied, or else all entries have been dropped since it was accepted.
 */
import {
  type Bus,
  type BusStats,
  JOIN,
  type Member,
  type Membership,
  type Removal,
} from '../options/bus.js';
import { withoutContext } from '../support/async-context.js';
import { Contact } from '../support/contact.js';
import { closedError, timeoutError, wrongType } from '../support/errors.js';
import { Timer } from '../support/timer.js';
import { emitWarning } from '../support/warning.js';
import { backoffMs, Connection } from './connection.js';
import { Countdown } from './countdown.js';
import { Inbox } from './inbox.js';
import { MessageWriter, newSenderId } from './message.js';
import type { BusSettings } from './options.js';
import { Outbox } from './outbox.js';
import type { Transport } from './transport.js';

const READY_TIMEOUT_MS = 10_000;
/** These two count from when the server last accepted a batch. */
const FLUSH_TIMEOUT_MS = 5000;
const LINGER_MS = 2000;
const SLICE_MS = 2;
const FIRST_CONTACT = { kind: 'all', isFirstContact: true } as const;

/** A call of `ready` or `flush`. */
interface Waiter {
  readonly timeout: Countdown;
  settle(error?: Error): void;
}

export class RemovalBus implements Bus {
  readonly #transport: Transport;
  readonly #settings: BusSettings;
  readonly #contact: Contact;
  readonly #inbox: Inbox;
  readonly #outbox: Outbox;
  readonly #connection: Connection;
  #member: Member | undefined;
  /** It is `'closing'` while it sends what was waiting when its cache closed. */
  #state: 'new' | 'running' | 'closing' | 'closed' = 'new';
  #wasInTouch = false;
  #hasWarned = false;
  /** The latest failure since the server last answered. A timeout gives it as its cause. */
  #failure: Error | undefined;
  readonly #counts = { sent: 0, received: 0, drops: 0 };
  readonly #readyWaiters = new Set<Waiter>();
  /** With the round of the outbox that each waits for. */
  readonly #flushWaiters = new Map<Waiter, number>();
  #isSending = false;
  #refusals = 0;
  readonly #resend = new Timer(() => this.#startSending());
  /** Runs while removals wait, so that a process that is about to end sends them first. */
  readonly #linger = new Countdown(LINGER_MS, () => this.#endIfClosing(), true);

  constructor(transport: Transport, settings: BusSettings) {
    const id = newSenderId();
    this.#transport = transport;
    this.#settings = settings;
    this.#contact = new Contact(settings.maxLagMs);
    this.#outbox = new Outbox(new MessageWriter(id));
    // A server in this process must apply a message before it accepts it, since it gives no proofs.
    this.#inbox = new Inbox(id, transport.medium === 'none' ? Infinity : SLICE_MS, {
      apply: (removal) => this.#apply(removal),
      dropAll: () => this.#dropAll(),
      report: (error) => this.#report(asError(error)),
    });
    this.#connection = new Connection(transport, settings.maxLagMs, {
      hear: (message) => this.#inbox.push(message),
      applied: () => this.#inbox.applied(),
      gap: () => this.#dropAll(),
      opened: () => this.#startSending(),
      proved: (askedAtMs) => this.#prove(askedAtMs),
      failed: (error) => this.#fail(asError(error)),
    });
  }

  async ready(): Promise<void> {
    if (this.#hasLeft) throw closedError();
    this.#start();
    if (this.#wasInTouch) return;
    const waiters = this.#readyWaiters;
    await this.#wait(READY_TIMEOUT_MS, 'reach its server', waiters, (each) => waiters.add(each));
  }

  async flush(): Promise<void> {
    const { waiting, lastRound } = this.#outbox;
    if (waiting === 0) return;
    if (this.#state === 'closed') throw closedError();
    const waiters = this.#flushWaiters;
    await this.#wait(FLUSH_TIMEOUT_MS, 'have its removals accepted', waiters, (each) =>
      waiters.set(each, lastRound),
    );
  }

  stats(): BusStats {
    const { sent, received, drops } = this.#counts;
    const { waiting } = this.#outbox;
    const isInTouch = this.#isInTouch;
    const isServing = isInTouch || this.#contact.maxLagMs === Infinity;
    return { isInTouch, isServing, sent, received, waiting, drops } as BusStats;
  }

  [JOIN](member: Member): Membership {
    if (this.#member !== undefined || this.#hasLeft) {
      throw wrongType('bus', 'a bus of its own, which no other cache has been given', this);
    }
    this.#member = member;
    this.#start();
    return {
      contact: this.#contact,
      sendsSets: this.#settings.sendsSets,
      send: (removal) => this.#send(removal),
      leave: () => this.#leave(),
    };
  }

  get #hasLeft(): boolean {
    return this.#state === 'closing' || this.#state === 'closed';
  }

  get #isInTouch(): boolean {
    if (this.#hasLeft) return false;
    const contact = this.#contact;
    return contact.maxLagMs === Infinity ? this.#connection.isProven : contact.mayServe;
  }

  #start(): void {
    if (this.#state !== 'new') return;
    this.#state = 'running';
    this.#connection.start();
  }

  #apply(removal: Removal): void {
    this.#counts.received++;
    this.#member?.apply(removal);
  }

  /** The first contact is a gap too, since the cache may have been filled before it. It is not counted. */
  #dropAll(): void {
    if (this.#wasInTouch) this.#counts.drops++;
    this.#member?.apply(this.#wasInTouch ? { kind: 'all' } : FIRST_CONTACT);
  }

  #prove(askedAtMs: number): void {
    if (this.#hasLeft) return;
    this.#contact.prove(askedAtMs);
    if (this.#refusals === 0) this.#failure = undefined;
    if (!this.#isInTouch) return;
    this.#wasInTouch = true;
    for (const waiter of this.#readyWaiters) waiter.settle();
  }

  #send(removal: Removal): void {
    const wasIdle = this.#outbox.waiting === 0;
    this.#outbox.add(removal);
    if (!wasIdle || this.#outbox.waiting === 0) return;
    this.#linger.start();
    // Removals that are made together leave together.
    withoutContext(() => void Promise.resolve().then(() => this.#startSending()));
  }

  #startSending(): void {
    if (!this.#isSending) void this.#sendAll();
  }

  /** Sends one batch at a time. What is removed meanwhile makes up the next. */
  async #sendAll(): Promise<void> {
    const outbox = this.#outbox;
    this.#isSending = true;
    try {
      while (outbox.waiting > 0 && this.#connection.isOpen) {
        if (await this.#connection.send(outbox.peek().messages)) this.#accept();
      }
    } catch (error) {
      // A server that is full can still be heard, so the link stays.
      this.#resend.set(backoffMs(this.#refusals++));
      this.#report((this.#failure = asError(error)));
    } finally {
      this.#isSending = false;
    }
  }

  #accept(): void {
    const outbox = this.#outbox;
    this.#counts.sent += outbox.peek().removalCount;
    this.#refusals = 0;
    outbox.accept();
    for (const [waiter, round] of this.#flushWaiters) {
      if (round <= outbox.roundsAccepted) waiter.settle();
      else waiter.timeout.start();
    }
    if (outbox.waiting > 0) return void this.#linger.start();
    this.#linger.stop();
    this.#endIfClosing();
  }

  #leave(): void {
    if (this.#hasLeft) return;
    this.#state = 'closing';
    this.#member = undefined;
    this.#inbox.discard();
    for (const waiter of this.#readyWaiters) waiter.settle(closedError());
    if (this.#outbox.waiting === 0) this.#endIfClosing();
    else this.#linger.start();
  }

  #endIfClosing(): void {
    if (this.#state !== 'closing') return;
    this.#state = 'closed';
    this.#resend.clear();
    this.#connection.stop();
    const { waiting } = this.#outbox;
    if (waiting === 0) return;
    const error = this.#timeout(`send ${waiting} of its removals before it closed`);
    for (const waiter of this.#flushWaiters.keys()) waiter.settle(error);
    this.#report(error);
  }

  /** Waits, as one of `waiters`, until it is settled or times out. It keeps the process alive meanwhile. */
  #wait(
    timeoutMs: number,
    aim: string,
    waiters: { delete(waiter: Waiter): unknown },
    enlist: (waiter: Waiter) => void,
  ): Promise<void> {
    return new Promise((resolve, reject) => {
      const waiter: Waiter = {
        timeout: new Countdown(timeoutMs, () => waiter.settle(this.#timeout(aim)), true).start(),
        settle(error) {
          waiter.timeout.stop();
          waiters.delete(waiter);
          if (error === undefined) resolve();
          else reject(error);
        },
      };
      enlist(waiter);
    });
  }

  #timeout(aim: string): Error {
    const cause = this.#failure;
    const error = timeoutError(`the bus could not ${aim}: ${cause?.message ?? 'no answer'}`);
    return cause === undefined ? error : Object.assign(error, { cause });
  }

  #fail(error: Error): void {
    this.#failure = error;
    if (this.#transport.isRefusal?.(error)) {
      for (const waiter of this.#readyWaiters) waiter.settle(error);
    }
    this.#report(error);
  }

  #report(error: Error): void {
    const { onError } = this.#settings;
    const warn = (cause: unknown): void => {
      if (!this.#hasWarned) emitWarning('MEMSHARE_BUS_FAILED', 'The bus had a failure', cause);
      this.#hasWarned = true;
    };
    if (onError === undefined) warn(error);
    else new Promise((resolve) => resolve(onError(error))).catch(warn);
  }
}

function asError(failure: unknown): Error {
  return failure as Error;
}
