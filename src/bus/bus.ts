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
import { Reporter } from '../support/reporter.js';
import { presentTimers, Timer } from '../support/timer.js';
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

/** A call of `ready` or `flush`. */
interface Waiter {
  /** The round of the outbox that a `flush` waits for. */
  readonly round: number;
  readonly timeout: Countdown;
  settle(error?: Error): void;
}

export class RemovalBus implements Bus {
  readonly #transport: Transport;
  readonly #sendsSets: boolean;
  readonly #report: (error: unknown) => void;
  readonly #contact: Contact;
  readonly #inbox: Inbox;
  readonly #outbox: Outbox;
  readonly #connection: Connection;
  #member: Member | undefined;
  /** It is `'closing'` while it sends what was waiting when its cache closed. */
  #state: 'new' | 'running' | 'closing' | 'closed' = 'new';
  #wasInTouch = false;
  /** The latest failure since the server last answered. A timeout gives it as its cause. */
  #failure: Error | undefined;
  readonly #counts = { sent: 0, received: 0, drops: 0 };
  readonly #readyWaiters = new Set<Waiter>();
  readonly #flushWaiters = new Set<Waiter>();
  #isSending = false;
  #refusals = 0;
  readonly #resend = new Timer(() => this.#startSending(), presentTimers());
  /** Runs while removals wait, so that a process that is about to end sends them first. */
  readonly #linger = new Countdown(LINGER_MS, () => this.#endIfClosing(), true);

  constructor(transport: Transport, settings: BusSettings) {
    const id = newSenderId();
    this.#transport = transport;
    this.#sendsSets = settings.sendsSets;
    this.#report = new Reporter(settings.onError, 'The bus', 'MEMSHARE_BUS_FAILED').report;
    this.#contact = new Contact(settings.maxLagMs);
    this.#outbox = new Outbox(new MessageWriter(id));
    // A server in this process must apply a message before it accepts it, since it gives no proofs.
    this.#inbox = new Inbox(id, transport.medium === 'none' ? Infinity : SLICE_MS, {
      apply: (removal) => this.#apply(removal),
      dropAll: () => this.#dropAll(),
      report: this.#report,
    });
    this.#connection = new Connection(transport, settings.maxLagMs, {
      hear: (message) => this.#inbox.push(message),
      applied: () => this.#inbox.applied(),
      gap: () => this.#dropAll(),
      opened: () => this.#startSending(),
      proved: (askedAtMs) => this.#prove(askedAtMs),
      failed: (error) => this.#fail(error as Error),
    });
  }

  async ready(): Promise<void> {
    if (this.#hasLeft) throw closedError();
    this.#start();
    if (this.#wasInTouch) return;
    await this.#wait(this.#readyWaiters, READY_TIMEOUT_MS, 'reach its server');
  }

  async flush(): Promise<void> {
    if (this.#outbox.waiting === 0) return;
    if (this.#state === 'closed') throw closedError();
    await this.#wait(this.#flushWaiters, FLUSH_TIMEOUT_MS, 'have its removals accepted');
  }

  stats(): BusStats {
    const { sent, received, drops } = this.#counts;
    const { waiting } = this.#outbox;
    const isInTouch = this.#isInTouch;
    const isServing = isInTouch || this.#contact.maxLagMs === Infinity;
    return { isInTouch, isServing, sent, received, waiting, drops };
  }

  [JOIN](member: Member): Membership {
    if (this.#member !== undefined || this.#hasLeft) {
      throw wrongType('bus', 'a bus of its own, which no other cache has been given', this);
    }
    this.#member = member;
    this.#start();
    return {
      contact: this.#contact,
      sendsSets: this.#sendsSets,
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
    this.#member?.apply(this.#wasInTouch ? { kind: 'all' } : { kind: 'all', isFirstContact: true });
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
      this.#failure = error as Error;
      this.#report(error);
    } finally {
      this.#isSending = false;
    }
  }

  #accept(): void {
    const outbox = this.#outbox;
    this.#counts.sent += outbox.peek().removalCount;
    this.#refusals = 0;
    outbox.accept();
    for (const waiter of this.#flushWaiters) {
      if (waiter.round <= outbox.roundsAccepted) waiter.settle();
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
    for (const waiter of this.#flushWaiters) waiter.settle(error);
    this.#report(error);
  }

  /** Waits, as one of `waiters`, until it is settled or times out. It keeps the process alive meanwhile. */
  #wait(waiters: Set<Waiter>, timeoutMs: number, aim: string): Promise<void> {
    return new Promise((resolve, reject) => {
      const waiter: Waiter = {
        round: this.#outbox.lastRound,
        timeout: new Countdown(timeoutMs, () => waiter.settle(this.#timeout(aim)), true).start(),
        settle(error) {
          waiter.timeout.stop();
          waiters.delete(waiter);
          if (error === undefined) resolve();
          else reject(error);
        },
      };
      waiters.add(waiter);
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
}
