/**
 * The bus over `node:cluster`. The primary is the server: it relays each message to every cache on its
 * channel. A worker's pipe keeps packets in order, so any answer from the primary follows all that it had
 * relayed before.
 *
 * Node gives a packet whose `cmd` starts with `NODE_` to `internalMessage` listeners, so the app's own
 * `message` listeners never see ours. We listen to both events, in case a runtime does not.
 */
import cluster, { type Worker } from 'node:cluster';
import type { EventEmitter } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { isMainThread } from 'node:worker_threads';
import { withCode } from '../support/errors.js';
import { MAX_INBOX_CHARS } from './inbox.js';
import { newSenderId } from './message.js';
import type { Link, Listener, Transport } from './transport.js';

const COMMAND = 'NODE_MEMSHARE_BUS';
const EVENTS = ['internalMessage', 'message'];
/** A registered symbol, so that two copies of this package in a process share one relay. */
const RELAY = Symbol.for('memshare.bus.relay');

type Request =
  | { op: 'join'; link: string; call: number; channel: string }
  // With no messages, it asks only for the answer.
  | { op: 'send'; link: string; call: number; messages: readonly string[] }
  | { op: 'leave'; link: string };

type Notice =
  // The primary has begun to relay, and did not hear the requests made before.
  | { op: 'relaying'; link?: undefined }
  | { op: 'answer'; link: string; call: number }
  | { op: 'messages'; link: string; messages: readonly string[] }
  | { op: 'dismissed'; link: string };

export function clusterTransport(channel: string): Transport {
  // A thread takes itself for a primary, even in a worker, so its bus would reach nobody and not know it.
  if (!isMainThread) {
    const error = new Error('clusterBus() must be called in the main thread of a process');
    throw withCode('ERR_MEMSHARE_UNSUPPORTED_RUNTIME', error);
  }
  const server = 'the primary, which must call clusterBus() too';
  if (cluster.isWorker) {
    return { server, medium: 'pipe', link: (listener) => new WorkerLink(channel, listener) };
  }
  const relay = ((globalThis as { [RELAY]?: Relay })[RELAY] ??= new Relay());
  return { server, medium: 'none', link: (listener) => primaryLink(relay, channel, listener) };
}

/** Calls `onPacket` for the packets of the bus, and returns a function that stops it. */
function listen<P>(pipe: EventEmitter, onPacket: (packet: P) => void): () => void {
  const filter = (packet: { cmd?: unknown } | null): void => {
    if (packet?.cmd === COMMAND) onPacket(packet as P);
  };
  for (const event of EVENTS) pipe.on(event, filter);
  return () => EVENTS.forEach((event) => pipe.off(event, filter));
}

interface Subscriber {
  readonly channel: string;
  deliver(messages: readonly string[]): void;
}

/** The primary's side. It serves every channel, for as long as the process lives. */
class Relay {
  readonly subscribers = new Set<Subscriber>();
  private readonly served = new WeakSet<Worker>();

  constructor() {
    cluster.on('fork', (worker) => this.serve(worker));
    for (const worker of Object.values(cluster.workers ?? {})) this.serve(worker!);
  }

  publish(sender: Subscriber, messages: readonly string[]): void {
    for (const subscriber of this.subscribers) {
      if (subscriber !== sender && subscriber.channel === sender.channel) {
        subscriber.deliver(messages);
      }
    }
  }

  private serve(worker: Worker): void {
    // `fork` is emitted a tick after the worker is listed.
    if (this.served.has(worker)) return;
    this.served.add(worker);
    const peer = new WorkerPeer(this, worker);
    listen<Request>(worker.process, (request) => peer.handle(request));
    worker.once('disconnect', () => peer.dismissAll());
    worker.once('exit', () => peer.dismissAll());
    peer.tell({ op: 'relaying' });
  }
}

/** One worker, as the primary sees it. */
class WorkerPeer {
  private readonly links = new Map<string, Subscriber>();
  /** What has been relayed to it, and is still in the primary's memory. */
  private unsentChars = 0;

  constructor(
    private readonly relay: Relay,
    private readonly worker: Worker,
  ) {}

  handle(request: Request): void {
    const { link } = request;
    if (request.op === 'leave') return this.remove(link);
    if (request.op === 'join' && !this.links.has(link)) this.add(link, request.channel);
    const sender = this.links.get(link);
    if (sender === undefined) return this.tell({ op: 'dismissed', link });
    if (request.op === 'send' && request.messages.length > 0) {
      this.relay.publish(sender, request.messages);
    }
    this.tell({ op: 'answer', link, call: request.call });
  }

  /** With a callback, a dead worker's pipe gives its error to that, and emits none. */
  tell(notice: Notice, onSent = (): void => {}): void {
    this.worker.send({ cmd: COMMAND, ...notice }, onSent);
  }

  dismissAll(): void {
    for (const link of this.links.keys()) {
      this.remove(link);
      this.tell({ op: 'dismissed', link });
    }
  }

  private add(link: string, channel: string): void {
    const subscriber: Subscriber = { channel, deliver: (messages) => this.deliver(link, messages) };
    this.links.set(link, subscriber);
    this.relay.subscribers.add(subscriber);
  }

  private remove(link: string): void {
    this.relay.subscribers.delete(this.links.get(link)!);
    this.links.delete(link);
  }

  /** A worker that has stopped reading must not fill the primary's memory. It joins again when it wakes. */
  private deliver(link: string, messages: readonly string[]): void {
    if (this.unsentChars > MAX_INBOX_CHARS) return this.dismissAll();
    const chars = messages.reduce((sum, { length }) => sum + length, 0);
    this.unsentChars += chars;
    this.tell({ op: 'messages', link, messages }, () => (this.unsentChars -= chars));
  }
}

function primaryLink(relay: Relay, channel: string, listener: Listener): Link {
  const subscriber: Subscriber = {
    channel,
    deliver: (messages) => messages.forEach((message) => listener.hear(message)),
  };
  return {
    open: () => Promise.resolve(void relay.subscribers.add(subscriber)),
    sync: () => Promise.resolve(true),
    async send(messages) {
      relay.publish(subscriber, messages);
      // A long backlog must let the event loop turn between its batches.
      if (messages.length > 1) await nextTurn();
    },
    close: () => void relay.subscribers.delete(subscriber),
  };
}

/** The links of this worker. They share one listener, however many caches there are. */
const workerLinks = new Set<WorkerLink>();
let stopListening: (() => void) | undefined;

class WorkerLink implements Link {
  private readonly id = newSenderId();
  private hasJoined = false;
  private lastCall = 0;
  private readonly answers = new Map<number, () => void>();

  constructor(
    private readonly channel: string,
    private readonly listener: Listener,
  ) {}

  async open(): Promise<void> {
    workerLinks.add(this);
    stopListening ??= listen<Notice>(process, (notice) =>
      workerLinks.forEach((link) => link.handle(notice)),
    );
    await new Promise<void>((resolve) => {
      this.answers.set(0, resolve);
      this.join();
    });
    this.hasJoined = true;
    this.listener.gap();
  }

  async sync(): Promise<boolean> {
    await this.send([]);
    return true;
  }

  send(messages: readonly string[]): Promise<void> {
    return new Promise((resolve) => {
      this.answers.set(++this.lastCall, resolve);
      this.ask({ op: 'send', link: this.id, call: this.lastCall, messages });
    });
  }

  close(): void {
    this.ask({ op: 'leave', link: this.id });
    workerLinks.delete(this);
    if (workerLinks.size > 0) return;
    stopListening?.();
    stopListening = undefined;
  }

  private join(): void {
    this.ask({ op: 'join', link: this.id, call: 0, channel: this.channel });
  }

  private ask(request: Request): void {
    process.send!({ cmd: COMMAND, ...request }, (error: Error | null) => {
      if (error) this.listener.fail(error);
    });
  }

  private handle(notice: Notice): void {
    if (notice.op === 'relaying' && !this.hasJoined) this.join();
    if (notice.link !== this.id) return;
    if (notice.op === 'messages') {
      for (const message of notice.messages) this.listener.hear(message);
    } else if (notice.op === 'answer') {
      this.answers.get(notice.call)?.();
      this.answers.delete(notice.call);
    } else {
      const error = new Error('this worker fell too far behind the primary of its bus');
      this.listener.fail(withCode('ERR_MEMSHARE_BUS_FAILED', error));
    }
  }
}
