/**
 * The removals that the server has yet to accept.
 *
 * Removals only take entries away, so their order does not matter, and a wider one can stand for those
 * that it covers. They collect in a backlog, which merges them to stay within its bound. The sender takes
 * a whole backlog as one round, and a new one starts to fill. So a removal is never merged into one that
 * was sent before it was made, and `flush` has only to wait for the end of a round.
 */
import type { Removal } from '../options/bus.js';
import type { MessageWriter, Packed } from './message.js';

export const MAX_BACKLOG_REMOVALS = 100_000;
export const MAX_BACKLOG_CHARS = 2 ** 23;
/** Far more than any tenant or key that a cache takes. Only a tag can be longer, and still name entries. */
const MAX_NAME_CHARS = 2 ** 20;
const MAX_BATCH_MESSAGES = 16;

/** What is sent in one round trip, and sent again unchanged until it is accepted. */
export interface Batch {
  readonly messages: readonly string[];
  readonly removalCount: number;
}

export class Outbox {
  /** How many rounds the server has accepted in full. */
  roundsAccepted = 0;
  private backlog = new Backlog();
  private round: Iterator<Packed, void> | undefined = undefined;
  private leftInRound = 0;
  private batch: Batch | undefined = undefined;

  constructor(private readonly writer: MessageWriter) {}

  get waiting(): number {
    return this.leftInRound + this.backlog.count;
  }

  /** What `roundsAccepted` will be when all that waits now has been accepted. */
  get lastRound(): number {
    return this.roundsAccepted + Number(this.leftInRound > 0) + Number(this.backlog.count > 0);
  }

  add(removal: Removal): void {
    this.backlog.add(removal);
  }

  /** The batch to send. It stays the same until `accept`. Something must be waiting. */
  peek(): Batch {
    return (this.batch ??= this.nextBatch());
  }

  accept(): void {
    this.leftInRound -= this.peek().removalCount;
    this.batch = undefined;
    if (this.leftInRound > 0) return;
    this.round = undefined;
    this.roundsAccepted++;
  }

  private nextBatch(): Batch {
    if (this.round === undefined) {
      this.round = this.writer.pack(this.backlog.removals());
      this.leftInRound = this.backlog.count;
      this.backlog = new Backlog();
    }
    const messages: string[] = [];
    let removalCount = 0;
    while (messages.length < MAX_BATCH_MESSAGES) {
      const { done, value } = this.round.next();
      if (done) break;
      messages.push(value.text);
      removalCount += value.removalCount;
    }
    return { messages, removalCount };
  }
}

/** One tenant's part of a backlog: either some keys and tags, or the whole tenant. */
interface Part {
  whole?: 'clear' | 'tenant';
  key?: Set<string>;
  tag?: Set<string>;
  count: number;
  chars: number;
}

/** A bounded set of removals, none of which covers another. */
class Backlog {
  count = 0;
  private chars = 0;
  private clearsAll = false;
  private readonly parts = new Map<string, Part>();

  add(removal: Removal): void {
    if (removal.kind === 'all') return this.clearAll();
    const { kind, tenant } = removal;
    // `removeTenant` also takes the tenant's settings, so no `clear` covers it.
    if ((this.clearsAll && kind !== 'tenant') || tenant.length > MAX_NAME_CHARS) return;
    if (removal.kind === 'key') {
      if (removal.key.length <= MAX_NAME_CHARS) this.addName(tenant, 'key', removal.key);
    } else if (removal.kind === 'tag' && removal.tag.length <= MAX_NAME_CHARS) {
      this.addName(tenant, 'tag', removal.tag);
    } else {
      this.widen(tenant, kind === 'tenant' ? kind : 'clear');
    }
    if (loadOf(this.count, this.chars) > 1) this.merge();
  }

  *removals(): Generator<Removal> {
    if (this.clearsAll) yield { kind: 'all' };
    for (const [tenant, part] of this.parts) {
      if (part.whole !== undefined) yield { kind: part.whole, tenant };
      for (const tag of part.tag ?? []) yield { kind: 'tag', tenant, tag };
      for (const key of part.key ?? []) yield { kind: 'key', tenant, key };
    }
  }

  private addName(tenant: string, kind: 'key' | 'tag', name: string): void {
    let part = this.parts.get(tenant);
    if (part === undefined) this.parts.set(tenant, (part = { count: 0, chars: 0 }));
    if (part.whole !== undefined) return;
    const names = (part[kind] ??= new Set());
    // A repeat moves to the end, so that listeners hear a tenant's tags in the order of their last use.
    const isRepeat = names.delete(name);
    names.add(name);
    if (isRepeat) return;
    const chars = tenant.length + name.length;
    part.count++;
    part.chars += chars;
    this.count++;
    this.chars += chars;
  }

  private widen(tenant: string, whole: 'clear' | 'tenant'): void {
    const old = this.parts.get(tenant);
    if (old?.whole === 'tenant') return;
    this.parts.set(tenant, { whole, count: 1, chars: tenant.length });
    this.count += 1 - (old?.count ?? 0);
    this.chars += tenant.length - (old?.chars ?? 0);
  }

  private clearAll(): void {
    for (const [tenant, { whole, count, chars }] of this.parts) {
      if (whole === 'tenant') continue;
      this.parts.delete(tenant);
      this.count -= count;
      this.chars -= chars;
    }
    if (!this.clearsAll) this.count++;
    this.clearsAll = true;
  }

  /**
   * Clears the tenants that have more than their share waiting, so that quiet ones keep their entries.
   * Only if that frees too little does it clear all, and only then does it forget `removeTenant`s.
   */
  private merge(): void {
    const isStillFull = (): boolean => loadOf(this.count, this.chars) > 3 / 4;
    const share = 1 / this.parts.size;
    for (const [tenant, { count, chars }] of this.parts) {
      if (count > 1 && loadOf(count, chars) >= share) this.widen(tenant, 'clear');
    }
    if (isStillFull()) this.clearAll();
    if (!isStillFull()) return;
    this.parts.clear();
    this.count = 1;
    this.chars = 0;
  }
}

/** The part of a backlog's bound that these removals take. */
function loadOf(count: number, chars: number): number {
  return Math.max(count / MAX_BACKLOG_REMOVALS, chars / MAX_BACKLOG_CHARS);
}
