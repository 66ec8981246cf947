/**
 * The messages that were heard and have yet to be applied. One is applied at once, and a flood in short
 * slices between turns of the event loop. A proof waits its turn behind them: see `applied`.
 */
import type { Removal } from '../options/bus.js';
import { presentTimers, Timer } from '../support/timer.js';
import { type Message, readMessage } from './message.js';

/** Past this, the cache is too far behind, and dropping its entries is the quick way to catch up. */
export const MAX_INBOX_CHARS = 2 ** 25;
/** What a message costs beyond its text, so that a flood of tiny ones is bounded too. */
const ITEM_CHARS = 64;
const MAX_SENDERS = 1024;

export interface Recipient {
  apply(removal: Removal): void;
  dropAll(): void;
  report(error: unknown): void;
}

interface Item {
  /** A message, or what to call when all before it have been applied. */
  readonly content: string | (() => void);
  next: Item | undefined;
}

export class Inbox {
  private first: Item | undefined = undefined;
  private last: Item | undefined = undefined;
  private chars = 0;
  /** What is left of the message being applied, last first. */
  private removals: Removal[] = [];
  /** The time taken in this turn of the event loop. */
  private spentMs = 0;
  private isDraining = false;
  private readonly nextTurn = new Timer(() => {
    this.spentMs = 0;
    if (!this.isEmpty) this.drain();
  }, presentTimers());
  /** For each recent sender, the latest unbroken run of its messages that were heard. */
  private readonly runs = new Map<string, { first: number; last: number }>();

  constructor(
    private readonly ownId: string,
    private readonly sliceMs: number,
    private readonly recipient: Recipient,
  ) {}

  push(message: string): void {
    this.chars += message.length + ITEM_CHARS;
    this.append(message);
    if (this.chars > MAX_INBOX_CHARS) this.overflow();
    else this.drain();
  }

  /** Resolves once all that was pushed so far has been applied. */
  applied(): Promise<void> {
    return new Promise((resolve) => (this.isEmpty ? resolve() : this.append(resolve)));
  }

  /** Forgets what has not been applied. */
  discard(): void {
    for (let content; (content = this.shift()) !== undefined;) {
      if (typeof content === 'function') content();
    }
    this.removals = [];
  }

  private get isEmpty(): boolean {
    return this.first === undefined && this.removals.length === 0;
  }

  private overflow(): void {
    this.discard();
    this.recipient.dropAll();
  }

  private drain(): void {
    if (this.isDraining || this.spentMs >= this.sliceMs) return;
    const startMs = performance.now() - this.spentMs;
    this.isDraining = true;
    try {
      while (!this.isEmpty && this.spentMs < this.sliceMs) {
        this.step();
        this.spentMs = performance.now() - startMs;
      }
    } finally {
      this.isDraining = false;
      if (!this.nextTurn.willFire) this.nextTurn.setImmediate();
      // An immediate that holds no process open does not keep the event loop from sleeping either.
      this.nextTurn.hold();
    }
  }

  private step(): void {
    const removal = this.removals.pop();
    if (removal !== undefined) return this.recipient.apply(removal);
    const content = this.shift()!;
    if (typeof content === 'function') content();
    else this.open(content);
  }

  private open(text: string): void {
    let message;
    try {
      message = readMessage(text);
    } catch (error) {
      return this.recipient.report(error);
    }
    if (message === 'later version') this.recipient.dropAll();
    else if (this.isNews(message)) this.removals = message.removals.toReversed();
  }

  /** Applying our own message, or one that was sent twice, would remove what has been stored since. */
  private isNews({ from, seq }: Message): boolean {
    if (from === this.ownId) return false;
    if (from === undefined || seq === undefined) return true;
    const { runs } = this;
    const run = runs.get(from);
    if (run !== undefined && seq >= run.first && seq <= run.last) return false;
    runs.delete(from);
    runs.set(from, { first: run?.last === seq - 1 ? run.first : seq, last: seq });
    if (runs.size > MAX_SENDERS) runs.delete(runs.keys().next().value!);
    return true;
  }

  private append(content: Item['content']): void {
    const item = { content, next: undefined };
    if (this.last === undefined) this.first = item;
    else this.last.next = item;
    this.last = item;
  }

  private shift(): Item['content'] | undefined {
    const item = this.first;
    this.first = item?.next;
    if (this.first === undefined) this.last = undefined;
    if (typeof item?.content === 'string') this.chars -= item.content.length + ITEM_CHARS;
    return item?.content;
  }
}
