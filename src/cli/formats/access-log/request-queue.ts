/**
 * Joins the lines that a log has about one request. Fastify writes the URL when a request arrives, and
 * the status on a later line. pino-http repeats the URL on every line that a handler logs. So a request
 * waits here for its status, and requests leave in the order in which they came.
 */
import { LRUCache } from 'lru-cache';
import { MAX_HELD_CHARACTERS } from '../../traces/strings.js';
import type { Entry } from './entry.js';

/** A request that has no response after this many others leaves without one. */
const MAX_WAITING = 10_000;

export interface Request {
  entry: Entry;
  timeMs?: number;
  length: number;
}

function lengthOf(entry: Entry): number {
  return Object.values(entry).reduce((sum: number, field) => sum + String(field).length, 0);
}

export class RequestQueue {
  private readonly waiting: Request[] = [];
  private readonly byId = new LRUCache<string, Entry>({
    max: MAX_WAITING,
    maxSize: MAX_HELD_CHARACTERS,
    sizeCalculation: lengthOf,
  });
  /** The characters of the waiting entries. */
  private waitingLength = 0;

  /** Returns whether the line was a request or its response, rather than some other message. */
  add(entry: Entry, timeMs: number | undefined): boolean {
    const { id, target, status, size } = entry;
    const known = id === undefined || entry.isArrival ? undefined : this.byId.get(id);
    if (known !== undefined && (target === undefined || target === known.target)) {
      if (status === undefined) return false;
      if (known.status === undefined) {
        Object.assign(known, { status, size });
        return true;
      }
    }
    if (target === undefined) return false;
    if (id !== undefined) this.byId.set(id, entry);
    // With no id, a request waits only if an earlier one does.
    const length = id === undefined && this.waiting.length === 0 ? 0 : lengthOf(entry);
    this.waiting.push({ entry, timeMs, length });
    this.waitingLength += length;
    return true;
  }

  takeFinished(): Request[] {
    const { waiting } = this;
    const firstOpen = waiting.findIndex(
      ({ entry }, index) =>
        entry.id !== undefined &&
        entry.status === undefined &&
        waiting.length - index <= MAX_WAITING,
    );
    if (firstOpen < 0 || this.waitingLength > MAX_HELD_CHARACTERS) return this.takeAll();
    const finished = waiting.splice(0, firstOpen);
    for (const { length } of finished) this.waitingLength -= length;
    return finished;
  }

  takeAll(): Request[] {
    this.waitingLength = 0;
    return this.waiting.splice(0);
  }
}
