/**
 * Keeps one link to the server open, and turns its answers into proofs.
 *
 * It asks the link to sync several times in each `maxLag`. An answer becomes a proof only once all that
 * was heard before it has been applied. A link that fails or stays silent is replaced, with backoff.
 */
import { withoutContext } from '../support/async-context.js';
import { timeoutError } from '../support/errors.js';
import { presentTimers, Timer } from '../support/timer.js';
import { Countdown } from './countdown.js';
import type { Link, Listener, Transport } from './transport.js';

const SYNCS_PER_LAG = 4;
const MAX_SYNC_INTERVAL_MS = 1000;
/** How long a link may be silent. Each silent link doubles it for the next, in case the server is only slow. */
const PATIENCE_MS = 3000;
const MAX_PATIENCE_MS = 12_000;
const FIRST_RETRY_MS = 25;
const MAX_RETRY_MS = 500;

export interface Owner extends Omit<Listener, 'fail'> {
  /** A link can now send. */
  opened(): void;
  /** All that the server had accepted at `askedAtMs` has been applied. */
  proved(askedAtMs: number): void;
  /** A link has failed, and another will be tried. */
  failed(error: unknown): void;
}

/** The pause before the next try, after this many failures in a row. */
export function backoffMs(failures: number): number {
  return Math.min(FIRST_RETRY_MS * 2 ** failures, MAX_RETRY_MS) * (1 - Math.random() / 2);
}

export class Connection {
  /** Whether the present link has given a proof. */
  isProven = false;
  isOpen = false;
  private link: Link | undefined = undefined;
  private failures = 0;
  private patienceMs = PATIENCE_MS;
  private readonly intervalMs: number;
  /** Rejects each call that waits for the present link. */
  private readonly calls = new Set<() => void>();
  private readonly nextLink = new Timer(() => this.start(), presentTimers());
  private readonly nextSync = new Timer(() => void this.sync(this.link!), presentTimers());

  constructor(
    private readonly transport: Transport,
    maxLagMs: number,
    private readonly owner: Owner,
  ) {
    this.intervalMs = Math.min(maxLagMs / SYNCS_PER_LAG, MAX_SYNC_INTERVAL_MS);
  }

  start(): void {
    const { owner } = this;
    const link: Link = this.transport.link({
      hear: (message) => void (this.link === link && owner.hear(message)),
      gap: () => void (this.link === link && owner.gap()),
      applied: () => owner.applied(),
      fail: (error) => this.fail(link, error),
    });
    this.link = link;
    withoutContext(() => void this.open(link));
  }

  /** Resolves to whether the server accepted the messages, and rejects if it refused them. */
  async send(messages: readonly string[]): Promise<boolean> {
    const link = this.link!;
    try {
      await this.ask(link, link.send(messages));
      return true;
    } catch (error) {
      if (this.link !== link) return false;
      throw error;
    }
  }

  stop(): void {
    const { link } = this;
    this.link = undefined;
    this.isOpen = this.isProven = false;
    this.nextLink.clear();
    this.nextSync.clear();
    for (const abandon of this.calls) abandon();
    link?.close();
  }

  private async open(link: Link): Promise<void> {
    try {
      const opening = link.open();
      if (this.transport.medium === 'none') this.prove(Infinity);
      await this.ask(link, opening);
    } catch (error) {
      return this.fail(link, error);
    }
    if (this.link !== link) return;
    this.isOpen = true;
    if (!this.isProven) void this.sync(link);
    this.owner.opened();
  }

  private async sync(link: Link): Promise<void> {
    try {
      while (this.link === link) {
        const askedAtMs = performance.now();
        const isComplete = await this.ask(link, link.sync());
        await this.owner.applied();
        if (!isComplete || this.link !== link) continue;
        this.nextSync.set(Math.max(askedAtMs + this.intervalMs - performance.now(), 0));
        return this.prove(askedAtMs);
      }
    } catch (error) {
      this.fail(link, error);
    }
  }

  private prove(askedAtMs: number): void {
    this.isProven = true;
    this.failures = 0;
    this.patienceMs = PATIENCE_MS;
    this.owner.proved(askedAtMs);
  }

  /** Waits for an answer, but no longer than the link lasts. Silence ends the link. */
  private ask<T>(link: Link, answer: Promise<T>): Promise<T> {
    const { medium } = this.transport;
    const maySilentlyFail = medium === 'network' || (medium === 'pipe' && !this.isOpen);
    const silence = new Countdown(this.patienceMs, () => this.giveUp(link));
    if (maySilentlyFail) silence.start();
    return new Promise((resolve, reject) => {
      const end = (): void => {
        silence.stop();
        this.calls.delete(abandon);
      };
      const abandon = (): void => {
        end();
        reject(new Error('the link was closed'));
      };
      this.calls.add(abandon);
      answer.finally(end).then(resolve, reject);
    });
  }

  private giveUp(link: Link): void {
    const error = timeoutError(`no answer in ${this.patienceMs} ms from ${this.transport.server}`);
    this.patienceMs = Math.min(2 * this.patienceMs, MAX_PATIENCE_MS);
    this.fail(link, error);
  }

  private fail(link: Link, error: unknown): void {
    if (this.link !== link) return;
    this.stop();
    this.nextLink.set(backoffMs(this.failures++));
    this.owner.failed(error);
  }
}
