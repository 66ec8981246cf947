/**
 * A `BroadcastChannel` is the only way for threads to find each other by a name. Its private handle, a
 * `MessagePort`, can do two things that the channel cannot: tell whether anyone is at the other end, and
 * close at once. Node documents neither, and nothing else in the package touches that handle.
 *
 * The handle is found by what it is, so a new name for it does no harm. If it goes, or stops telling of
 * other ends, `checkRuntime` refuses to share, and caches that are not shared work as before.
 */
import { BroadcastChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { withoutContext } from '../../support/async-context.js';
import { describe, withCode } from '../../support/errors.js';
import { discard, freeBuffer } from '../../support/free-buffer.js';
import { MiB } from '../../support/numbers.js';
import { sleep } from './liveness.js';

/** So that a loop which never yields still gets its writes under way. */
const MAX_BATCH_MESSAGES = 1024;
const MAX_BATCH_BYTES = MiB;
/** Threads that claim a name at the same moment see each other. Each backs off for a random time, and retries. */
const MAX_CLAIM_TRIES = 10;
const MAX_BACKOFF_MS = 4;

/** The channels of one shared cache. No name can be mistaken for another's. */
export function channelName(cache: string, ...parts: string[]): string {
  return JSON.stringify(['memshare', cache, ...parts]);
}

/** Throws unless channels can do all that is asked of them here. `feature` is what needs them. */
export function checkRuntime(feature: string): void {
  const channel = withoutContext(() => new BroadcastChannel('memshare runtime check'));
  const isNode = !('bun' in process.versions || 'deno' in process.versions);
  const isFit = isNode && typeof handleOf(channel)?.postMessage?.([]) === 'boolean';
  channel.close();
  if (isFit) return;
  const message = `${feature} needs the private handle of Node's BroadcastChannel, which this runtime lacks. Node 20 to 26 have it`;
  throw withCode('ERR_MEMSHARE_UNSUPPORTED_RUNTIME', new Error(message));
}

function handleOf(channel: BroadcastChannel): MessagePort | undefined {
  return Object.getOwnPropertySymbols(channel)
    .map((key) => Reflect.get(channel, key) as Partial<MessagePort> | undefined)
    .find((field): field is MessagePort => typeof field?.postMessage === 'function');
}

/** One end of a channel. It holds no thread open unless it is told to. */
export class Channel<In, Out> {
  private readonly channel: BroadcastChannel;
  private readonly handle: MessagePort;
  private batch: Out[] = [];
  private batchBytes = 0;
  private readonly copies: Uint8Array[] = [];
  private isClosed = false;

  constructor(
    name: string,
    private readonly onBatch: (messages: In[]) => void = () => {},
  ) {
    this.channel = withoutContext(() => new BroadcastChannel(name));
    this.channel.onmessage = (event) => onBatch((event as { data: In[] }).data);
    this.channel.unref();
    this.handle = handleOf(this.channel)!;
  }

  /** Messages that are sent in one run of code travel together. `copy` is a part of this one, to free once it has gone. */
  send(message: Out, sizeBytes = 0, copy?: Uint8Array): void {
    if (copy !== undefined) this.copies.push(copy);
    const count = this.batch.push(message);
    this.batchBytes += sizeBytes;
    if (count === MAX_BATCH_MESSAGES || this.batchBytes >= MAX_BATCH_BYTES) this.flush();
    else if (count === 1) void Promise.resolve().then(() => this.flush());
  }

  sendNow(message: Out): void {
    this.batch.push(message);
    this.flush();
  }

  flush(): void {
    const { batch } = this;
    if (batch.length === 0) return;
    this.batch = [];
    this.batchBytes = 0;
    if (!this.isClosed) this.channel.postMessage(batch);
    for (const { buffer } of this.copies.splice(0)) freeBuffer(buffer);
  }

  /** Whether there is another end, even in a thread that is blocked. That end gets an empty batch. */
  hasPeer(): boolean {
    return !this.isClosed && (this.handle.postMessage([]) as unknown) === true;
  }

  /** Takes in what has arrived, without waiting for the event loop. */
  receiveNow(): void {
    while (!this.isClosed) {
      const received = receiveMessageOnPort(this.channel as unknown as MessagePort);
      if (received === undefined) return;
      this.onBatch(received.message as In[]);
    }
  }

  holdThread(isHeld: boolean): void {
    if (this.isClosed) return;
    if (isHeld) this.channel.ref();
    else this.channel.unref();
  }

  /** `BroadcastChannel.close` takes effect when the event loop next turns, and a pool's worker may sleep first. */
  close(): void {
    if (this.isClosed) return;
    this.flush();
    this.isClosed = true;
    try {
      discard(this.handle);
    } catch {
      // If Node stops letting the handle be transferred, the ordinary close below still ends the channel.
    }
    this.channel.close();
  }
}

/**
 * Throws if the name is taken, and returns the function that gives it up. A cache holds its name by keeping
 * a channel open, so the name is also free once its thread dies.
 */
export function claimName(name: string): () => void {
  for (let tries = 0; tries < MAX_CLAIM_TRIES; tries++) {
    const channel = new Channel(channelName(name, 'owner'));
    if (!channel.hasPeer()) return () => channel.close();
    channel.close();
    sleep(MAX_BACKOFF_MS * Math.random());
  }
  const message = `shareAs must be a name that no other open cache has; got ${describe(name)}`;
  throw withCode('ERR_MEMSHARE_NAME_TAKEN', new Error(message));
}
