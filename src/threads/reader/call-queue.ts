/** A reader's calls to the owner: what is waiting, how much may, and for how long. */
import { threadId } from 'node:worker_threads';
import { closedError, timeoutError, withCode } from '../../support/errors.js';
import { MiB } from '../../support/numbers.js';
import type { Channel } from '../common/channel.js';
import { BEAT_MS, blockUntil, Heartbeat, realNow, RealTimer, Side } from '../common/liveness.js';
import {
  type Answer,
  bytesOfSent,
  largeCopyOf,
  type Call,
  type ToOwner,
  type ToReader,
  type Welcome,
} from '../common/messages.js';

const MAX_WAITING_BYTES = 64 * MiB;
/** What a call is taken to hold beyond its texts and its value. */
const CALL_BYTES = 256;

type Settle = (answer: Answer | { type: 'unanswered'; error: Error }) => void;

interface Waiting {
  readonly sizeBytes: number;
  /** Gone once the call has timed out. It is still in the owner's queue, so it still counts. */
  settle: Settle | undefined;
}

export class CallQueue {
  readonly heartbeat: Heartbeat;
  private readonly isOwnersThread: boolean;
  private readonly timer = new RealTimer(() => this.checkOwner());
  private readonly waiting = new Map<number, Waiting>();
  private waitingBytes = 0;
  private unsettledCount = 0;
  /** Since when there have been unsettled calls. */
  private waitingSince = 0;
  /** The loaders that are running. This thread beats for them, as it does for waiting calls. */
  private loaderCount = 0;
  private lastId = 0;
  /** A wait for room has failed, and nothing has been answered since. */
  private isStalled = false;
  private onIdle: (() => void) | undefined = undefined;
  private isClosed = false;

  constructor(
    private readonly channel: Channel<ToReader, ToOwner>,
    welcome: Welcome,
    private readonly ownerLimitMs: number,
    private readonly onOwnerGone: () => void,
  ) {
    this.heartbeat = new Heartbeat(Side.Reader, channel, welcome.heartbeat);
    this.isOwnersThread = welcome.threadId === threadId;
  }

  /** Throws if too much is waiting. Returns the id of the call. */
  call(call: Call, settle: Settle): number {
    const sizeBytes = sizeOf(call);
    this.waitForRoom(sizeBytes);
    const id = ++this.lastId;
    this.waiting.set(id, { sizeBytes, settle });
    this.waitingBytes += sizeBytes;
    if (this.unsettledCount++ === 0) {
      this.waitingSince = realNow();
      this.update();
    }
    const copy = call.method === 'set' ? largeCopyOf(call.value) : undefined;
    this.channel.send({ type: 'call', id, call }, sizeBytes, copy);
    return id;
  }

  answer(answer: Answer): void {
    const waiting = this.waiting.get(answer.id)!;
    this.waiting.delete(answer.id);
    this.waitingBytes -= waiting.sizeBytes;
    this.isStalled = false;
    if (waiting.settle === undefined) return;
    waiting.settle(answer);
    if (--this.unsettledCount === 0) this.update();
  }

  /** Call as a loader starts (1) and ends (-1). */
  countLoader(change: number): void {
    this.loaderCount += change;
    this.update();
  }

  whenIdle(action: () => void): void {
    this.onIdle = action;
    this.update();
  }

  close(): void {
    this.isClosed = true;
    this.timer.clear();
    this.failAll(closedError());
  }

  /** Backpressure: blocks a loop that never yields until the owner catches up, and throws if the owner does not answer. */
  private waitForRoom(sizeBytes: number): void {
    const { channel } = this;
    while (!this.isClosed && this.waitingBytes + sizeBytes > MAX_WAITING_BYTES) {
      const { lastId, waitingBytes } = this;
      if (waitingBytes === 0) break;
      const hasMoved = (): boolean => {
        channel.receiveNow();
        return this.isClosed || this.waitingBytes !== waitingBytes || this.lastId !== lastId;
      };
      if (hasMoved()) continue;
      if (this.isStalled || this.isOwnersThread) throw queueFullError();
      channel.flush();
      this.heartbeat.beat();
      this.isStalled = !blockUntil(hasMoved);
      if (this.isStalled && !channel.hasPeer()) this.onOwnerGone();
    }
    if (this.isClosed) throw closedError();
  }

  private failAll(error: Error): void {
    for (const waiting of this.waiting.values()) {
      waiting.settle?.({ type: 'unanswered', error });
      waiting.settle = undefined;
    }
    this.unsettledCount = 0;
    this.update();
  }

  private update(): void {
    if (this.isClosed) return;
    this.channel.holdThread(this.unsettledCount > 0);
    // The timer runs for calls that have timed out too, so that the owner's death is noticed and they are dropped.
    if (this.waiting.size + this.loaderCount > 0 && !this.timer.isSet) this.timer.set(BEAT_MS);
    if (this.unsettledCount + this.loaderCount === 0) this.onIdle?.();
  }

  private checkOwner(): void {
    const { heartbeat, ownerLimitMs, waitingSince } = this;
    // Timers come before messages, so after a pause of this thread the answers may be here unread.
    this.channel.receiveNow();
    if (this.unsettledCount > 0 && heartbeat.silentMs(waitingSince) >= ownerLimitMs) {
      this.failAll(timeoutError(`the cache's owner has not answered for ${ownerLimitMs} ms`));
    }
    if (heartbeat.check(waitingSince)) this.update();
    else this.onOwnerGone();
  }
}

function sizeOf(call: Call): number {
  let sizeBytes = CALL_BYTES + (call.tenant?.length ?? 0);
  if ('key' in call) sizeBytes += call.key.length;
  if ('tag' in call) sizeBytes += call.tag.length;
  if ('value' in call) sizeBytes += bytesOfSent(call.value);
  if ('options' in call) for (const tag of call.options?.tags ?? []) sizeBytes += tag.length;
  return sizeBytes;
}

function queueFullError(): Error {
  const message = `${MAX_WAITING_BYTES / MiB} MiB of calls are already waiting for the cache's owner`;
  return withCode('ERR_MEMSHARE_QUEUE_FULL', new RangeError(message));
}
