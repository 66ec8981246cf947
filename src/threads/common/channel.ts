import { BroadcastChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { withoutContext } from '../../support/async-context.js';

/** So that a loop which never yields still gets its writes under way. */
const MAX_BATCH = 1024;

/** The channels of one shared cache. No name can be mistaken for another's. */
export function channelName(cache: string, ...parts: string[]): string {
  return JSON.stringify(['memshare', cache, ...parts]);
}

interface Handle {
  postMessage(message: unknown): unknown;
  once?(event: 'close', listener: () => void): unknown;
}

/** One end of a `BroadcastChannel`. It holds no thread open unless it is told to. */
export class Channel<In, Out> {
  private readonly channel: BroadcastChannel;
  private readonly handle: Handle | undefined;
  private queue: Out[] = [];
  private isClosed = false;

  constructor(
    name: string,
    private readonly onBatch: (messages: In[]) => void,
  ) {
    this.channel = withoutContext(() => new BroadcastChannel(name));
    this.channel.onmessage = (event) => onBatch((event as { data: In[] }).data);
    this.channel.unref();
    const key = Object.getOwnPropertySymbols(this.channel).find((s) => s.description === 'kHandle');
    this.handle = key && (Reflect.get(this.channel, key) as Handle);
  }

  /** Messages that are sent in one run of code travel together. */
  send(message: Out): void {
    const count = this.queue.push(message);
    if (count === MAX_BATCH) this.flush();
    else if (count === 1) void Promise.resolve().then(() => this.flush());
  }

  sendNow(message: Out): void {
    this.queue.push(message);
    this.flush();
  }

  flush(): void {
    const { queue } = this;
    if (queue.length === 0) return;
    this.queue = [];
    if (!this.isClosed) this.channel.postMessage(queue);
  }

  /**
   * Whether the channel has another end, even in a thread that is blocked. Node's own handle says so
   * as it posts, though `BroadcastChannel` keeps that to itself. Elsewhere the answer is `undefined`.
   */
  hasPeer(messages: Out[] = []): boolean | undefined {
    const isDelivered = this.handle?.postMessage(messages);
    return typeof isDelivered === 'boolean' ? isDelivered : undefined;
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

  /** Other ends go on seeing this one until the end of the event loop's turn. Then `onGone` is called. */
  close(onGone?: () => void): void {
    this.flush();
    this.isClosed = true;
    this.channel.close();
    if (onGone !== undefined) this.handle?.once?.('close', onGone);
  }
}
