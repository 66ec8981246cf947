/** One reader, as the owner sees it. Its calls are made in the order in which they were sent. */
import { threadId } from 'node:worker_threads';
import { unreadable } from '../../values/codec/failures.js';
import type { Encoded } from '../../values/codec/value-codec.js';
import type { Fetcher } from '../../loading/fetcher.js';
import type { Engine } from '../../engine/engine.js';
import type { RejectReason } from '../../options/types.js';
import { freeBuffer } from '../../support/free-buffer.js';
import { LAYOUT_VERSION } from '../common/control-block.js';
import { Channel } from '../common/channel.js';
import { Heartbeat, realNow, Side } from '../common/liveness.js';
import {
  type Call,
  largeCopyOf,
  sendError,
  type SentValue,
  type ToOwner,
  type ToReader,
} from '../common/messages.js';
import { ReadBuffer } from '../common/read-buffer.js';
import { RemoteFetches } from './remote-fetches.js';
import type { SharedStore } from './shared-store.js';
import { SegmentSender } from './segment-sender.js';

/** The methods of the cache that a reader calls just as they are. */
export interface CacheMethods {
  delete(tenant: string, key: string): boolean;
  info(tenant: string, key: string): unknown;
  touch(tenant: string, key: string, ttl: number): boolean;
  clear(tenant?: string): void;
  invalidateTag(tenant: string, tag: string): void;
  stats(tenant?: string): unknown;
}

interface SessionEvents {
  beforeCalls(): void;
  onBusy(): void;
  onClose(): void;
}

export class ReaderSession {
  readonly segments: SegmentSender;
  readonly readBuffer = new ReadBuffer();
  private readonly channel: Channel<ToOwner, ToReader>;
  private readonly heartbeat: Heartbeat;
  private readonly fetches: RemoteFetches;
  private readonly openedAt = realNow();
  private isClosed = false;

  constructor(
    name: string,
    private readonly store: SharedStore,
    private readonly engine: Engine,
    fetcher: Fetcher,
    private readonly cache: CacheMethods,
    private readonly events: SessionEvents,
  ) {
    this.channel = new Channel(name, (messages) => this.receive(messages));
    this.segments = new SegmentSender(name, store.log.pool, store.control.words, this.readBuffer);
    this.heartbeat = new Heartbeat(Side.Owner, this.channel);
    this.fetches = new RemoteFetches(fetcher, engine.codec, store, this.channel, this.heartbeat);
  }

  welcome(lane: number, definitions: SharedArrayBuffer): void {
    const { control, tenantTable, hashKey, log, clock } = this.store;
    this.segments.sendAll();
    const welcome = {
      layoutVersion: LAYOUT_VERSION,
      threadId,
      heartbeat: this.heartbeat.buffer,
      control: control.buffer,
      tenantTable: tenantTable.buffer,
      tenantSecret: tenantTable.secret,
      definitions,
      dictionaries: this.store.dictionaryAddresses.buffer,
      readBuffer: this.readBuffer.buffer,
      lane,
      hashKey,
      capacityBytes: log.budget.capacityBytes,
      hasOwnClock: !clock.followsTimers,
    };
    this.channel.sendNow({ type: 'welcome', welcome });
  }

  /** Call every BEAT_MS. */
  checkReader(): void {
    this.fetches.checkLoads();
    if (this.heartbeat.check(this.openedAt)) return;
    this.channel.receiveNow();
    this.close();
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.events.onClose();
    this.channel.sendNow({ type: 'closed' });
    this.channel.close();
    this.segments.close();
    this.fetches.close();
  }

  private receive(messages: ToOwner[]): void {
    if (this.isClosed || messages.length === 0) return;
    this.heartbeat.beat();
    if (messages.some(({ type }) => type === 'call')) this.events.beforeCalls();
    for (const message of messages) if (!this.isClosed) this.handle(message);
    this.channel.flush();
  }

  private handle(message: ToOwner): void {
    switch (message.type) {
      case 'call':
        return this.answer(message.id, message.call);
      case 'leave':
        return this.fetches.leave(message.id, message.reason);
      case 'loaded':
        return this.fetches.finishLoad(message.load, message.outcome);
      case 'busy':
        return this.events.onBusy();
      case 'sendMemory':
        return this.segments.resume();
      case 'bye':
        return this.close();
    }
  }

  private answer(id: number, call: Call): void {
    if (call.method === 'fetch') return void this.fetches.start(id, call);
    try {
      this.channel.send({ type: 'result', id, result: this.make(call) });
    } catch (error) {
      this.channel.send({ type: 'error', id, error: sendError(error) });
    }
    const copy = call.method === 'set' ? largeCopyOf(call.value) : undefined;
    if (copy !== undefined) freeBuffer(copy.buffer);
  }

  private make(call: Exclude<Call, { method: 'fetch' }>): unknown {
    const { cache } = this;
    switch (call.method) {
      case 'set': {
        const { tenant, key, value, options } = call;
        return this.engine.run(({ writer }) =>
          writer.set(tenant, key, this.encode(tenant, value), options, 'call'),
        );
      }
      case 'delete':
        return cache.delete(call.tenant, call.key);
      case 'info':
        return cache.info(call.tenant, call.key);
      case 'touch':
        return cache.touch(call.tenant, call.key, call.ttl);
      case 'invalidateTag':
        return cache.invalidateTag(call.tenant, call.tag);
      case 'clear':
        return cache.clear(call.tenant);
      case 'stats':
        return cache.stats(call.tenant);
    }
  }

  private encode(tenant: string, value: SentValue): Encoded | RejectReason {
    if (typeof value === 'string') return this.engine.writer.encode(tenant, value);
    if ('refusal' in value) return value.refusal;
    const encoded = this.engine.codec.fromPortable(value.kind, value.bytes, tenant);
    if (typeof encoded === 'string') throw unreadable('the owner lacks their type or codec');
    return encoded;
  }
}
