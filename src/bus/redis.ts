/**
 * The bus over a capped Redis Stream, which a cache that was cut off can read on from.
 *
 * The cursor is the last entry that was heard. Each read starts at that entry, and a stream loses only its
 * oldest entries or all of them. So if the cursor is still there, nothing after it is gone. An empty stream
 * would offer no cursor, so a link that has none adds a marker, and starts from that.
 *
 * A new master, or one that restarted from its disk, can have the cursor and lack later entries that were
 * accepted. Its replication id differs, so each sync checks that too, and that the server is a master.
 *
 * A second connection blocks on the stream, only to learn at once when there is something to read. Proofs do
 * not depend on it, since Redis can end a blocked read a tenth of a second late.
 */
import { timeoutError, withCode } from '../support/errors.js';
import { MAX_MESSAGE_BYTES, MessageWriter, newSenderId } from './message.js';
import type { Deployment, Master, Socket } from './redis-clients.js';
import type { Link, Listener, Transport } from './transport.js';

export const MAX_STREAM_ENTRIES = 10_000;
const PAGE_ENTRIES = 100;
const FIELD = 'message';
/** Short enough that no proxy takes the connection for idle. */
const BLOCK_MS = 5000;
/** If a blocked read sleeps through news and then this many syncs, its connection is half-open. */
const MAX_SYNCS_UNWOKEN = 8;
const REFUSALS = /^(NOAUTH|WRONGPASS|NOPERM|WRONGTYPE|ERR unknown command)/;

type Entry = [id: string, fields: string[]];

/** How far the stream has been heard. It outlives a link. */
interface Position {
  cursor: { readonly id: string; readonly message: string } | undefined;
  replicationId: string | undefined;
}

export function redisTransport(deployment: Deployment, channel: string): Transport {
  const position: Position = { cursor: undefined, replicationId: undefined };
  return {
    medium: 'network',
    link: (listener) => new RedisLink(deployment, `${channel}.bus`, position, listener),
    isRefusal: ({ message }) => REFUSALS.test(message),
  };
}

class RedisLink implements Link {
  private readonly closing = new AbortController();
  private readonly markers = new MessageWriter(newSenderId());
  private master!: Master;
  private socket!: Socket;
  /** Reads take turns, since each moves the cursor. */
  private reading: Promise<unknown> = Promise.resolve();
  /** The id that the blocked read waits beyond, and the syncs that have ended beyond it since. */
  private blocked: { readonly id: string; syncs: number } | undefined = undefined;

  constructor(
    private readonly deployment: Deployment,
    private readonly key: string,
    private readonly position: Position,
    private readonly listener: Listener,
  ) {}

  async open(): Promise<void> {
    const { position, listener } = this;
    const onError = (error: unknown): void => listener.fail(error);
    this.master = await this.deployment(this.key, { signal: this.closing.signal, onError });
    const [socket, waker] = await Promise.all([this.master.connect(), this.master.connect()]);
    this.socket = socket;
    const replicationId = await this.replicationId();
    if (replicationId === undefined || replicationId !== position.replicationId) {
      await this.restart();
      position.replicationId = replicationId;
    }
    this.follow(waker).catch(onError);
  }

  async sync(): Promise<boolean> {
    const [isComplete] = await Promise.all([this.read(), this.master.confirm?.()]);
    // Asked after the read, so that it vouches for the server that was read.
    const replicationId = await this.replicationId();
    const { position, blocked } = this;
    if (replicationId !== position.replicationId) {
      await this.inTurn(() => this.restart());
      position.replicationId = replicationId;
      return false;
    }
    const hasOverslept = blocked !== undefined && blocked.id !== position.cursor!.id;
    if (hasOverslept && isComplete && ++blocked.syncs > MAX_SYNCS_UNWOKEN) {
      throw timeoutError('Redis did not wake the bus for new messages');
    }
    return isComplete;
  }

  async send(messages: readonly string[]): Promise<void> {
    // Each cache reads the last entry again with each sync, so a very long one must not stay the last.
    const marker = messages.at(-1)!.length > MAX_MESSAGE_BYTES ? [this.markers.marker()] : [];
    await Promise.all([...messages, ...marker].map((message) => this.add(message)));
  }

  close(): void {
    this.closing.abort();
  }

  private async follow(waker: Socket): Promise<void> {
    while (!this.closing.signal.aborted) {
      const { id } = (this.blocked = { id: this.position.cursor!.id, syncs: 0 });
      await waker(['XREAD', 'COUNT', '1', 'BLOCK', `${BLOCK_MS}`, 'STREAMS', this.key, id]);
      this.blocked = undefined;
      for (let isComplete = false; !isComplete; await this.listener.applied()) {
        isComplete = await this.read();
      }
    }
  }

  /** Reads a page, and returns whether that was the end of the stream. */
  private read(): Promise<boolean> {
    return this.inTurn(async () => {
      const { position } = this;
      const { id, message } = position.cursor!;
      const page = await this.ask<Entry[]>('XRANGE', this.key, id, '+', 'COUNT', PAGE_ENTRIES);
      // The message is compared too, since a stream that was made again can repeat an id.
      if (page[0]?.[0] !== id || messageOf(page[0]) !== message) {
        await this.restart();
        return false;
      }
      for (const entry of page.slice(1)) {
        this.closing.signal.throwIfAborted();
        position.cursor = { id: entry[0], message: messageOf(entry) };
        this.listener.hear(position.cursor.message);
      }
      return page.length < PAGE_ENTRIES;
    });
  }

  private inTurn<T>(action: () => Promise<T>): Promise<T> {
    const result = this.reading.then(action);
    this.reading = result;
    return result;
  }

  /** Gives up on what went before, and starts from the end of the stream. */
  private async restart(): Promise<void> {
    const message = this.markers.marker();
    const id = await this.add(message);
    this.closing.signal.throwIfAborted();
    this.position.cursor = { id, message };
    this.listener.gap();
  }

  /** It is `undefined` if the server will not say. Then no link can go on from another. */
  private async replicationId(): Promise<string | undefined> {
    let info = '';
    try {
      info = await this.ask<string>('INFO', 'replication');
    } catch (error) {
      if (!/^(NOPERM|ERR)/.test((error as Error).message)) throw error;
    }
    if (/^role:slave/m.test(info)) {
      const error = new Error('the bus needs a master, and this Redis server is a replica');
      throw withCode('ERR_MEMSHARE_BUS_FAILED', error);
    }
    return /^master_replid:(\w+)/m.exec(info)?.[1];
  }

  private add(message: string): Promise<string> {
    return this.ask('XADD', this.key, 'MAXLEN', '~', MAX_STREAM_ENTRIES, '*', FIELD, message);
  }

  private ask<T>(...command: (string | number)[]): Promise<T> {
    return this.socket(command.map(String)) as Promise<T>;
  }
}

/** An entry with no message is passed on as an empty one, which is malformed. */
function messageOf([, fields]: Entry): string {
  return fields.find((_, i) => i % 2 === 1 && fields[i - 1] === FIELD) ?? '';
}
