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
 * Caches do not all move to a new master at once. One that is late can have a removal accepted by the old
 * master after the others have left it, so each sends its recent messages again when it arrives.
 *
 * A second connection blocks on the stream, only to learn at once when there is something to read. Proofs do
 * not depend on it, since Redis can end a blocked read a tenth of a second late.
 */
import { timeoutError, withCode } from '../support/errors.js';
import { CLEAR_ALL, MAX_MESSAGE_BYTES, MessageWriter, newSenderId } from './message.js';
import type { Deployment, Master, Socket } from './redis-clients.js';
import type { Link, Listener, Transport } from './transport.js';

export const MAX_STREAM_ENTRIES = 10_000;
const PAGE_ENTRIES = 100;
const FIELD = 'message';
/** Short enough that no proxy takes the connection for idle. */
const BLOCK_MS = 5000;
/** If a blocked read sleeps through news and then this many syncs, its connection is half-open. */
const MAX_SYNCS_UNWOKEN = 8;
/** Longer than the clients of a Sentinel group take to agree on its master. */
const RECENT_MS = 10_000;
const MAX_RECENT_BYTES = 2 ** 23;
const REFUSALS = /^(NOAUTH|WRONGPASS|NOPERM|WRONGTYPE|ERR unknown command)/;

type Entry = [id: string, fields: string[]];

/** What one link leaves to the next. */
interface Position {
  cursor: { readonly id: string; readonly message: string } | undefined;
  replicationId: string | undefined;
  readonly recent: RecentMessages;
}

export function redisTransport(deployment: Deployment, channel: string): Transport {
  const position: Position = {
    cursor: undefined,
    replicationId: undefined,
    recent: new RecentMessages(),
  };
  return {
    server: 'Redis',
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
      await this.adopt(replicationId);
    }
    this.follow(waker).catch(onError);
  }

  async sync(): Promise<boolean> {
    const { position } = this;
    const isComplete = await this.inTurn(async () => {
      // The id is asked for after the page, so that it vouches for the server that was read.
      const [isLastPage, replicationId] = await Promise.all([
        this.readPage(),
        this.replicationId(),
        this.master.confirm(),
      ]);
      if (replicationId === position.replicationId) return isLastPage;
      await this.adopt(replicationId);
      return false;
    });
    if (!isComplete) return false;
    position.recent.expire();
    const { blocked } = this;
    const hasOverslept = blocked !== undefined && blocked.id !== position.cursor!.id;
    if (hasOverslept && ++blocked.syncs > MAX_SYNCS_UNWOKEN) {
      throw timeoutError('Redis did not wake the bus for new messages');
    }
    return true;
  }

  async send(messages: readonly string[]): Promise<void> {
    await this.addAll(messages);
    await this.master.confirm();
    this.position.recent.add(messages);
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
        isComplete = await this.inTurn(() => this.readPage());
      }
    }
  }

  /** Returns whether the page was the end of the stream. */
  private async readPage(): Promise<boolean> {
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
  }

  private inTurn<T>(action: () => Promise<T>): Promise<T> {
    const result = this.reading.then(action);
    this.reading = result;
    return result;
  }

  /** Starts on a master that may lack what the last one accepted. */
  private async adopt(replicationId: string | undefined): Promise<void> {
    await this.restart();
    await this.addAll(this.position.recent.all());
    this.position.replicationId = replicationId;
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

  private async addAll(messages: readonly string[]): Promise<void> {
    // Each cache reads the last entry again with each sync, so a very long one must not stay the last.
    const marker =
      (messages.at(-1) ?? '').length > MAX_MESSAGE_BYTES ? [this.markers.marker()] : [];
    await Promise.all([...messages, ...marker].map((message) => this.add(message)));
  }

  private add(message: string): Promise<string> {
    return this.ask('XADD', this.key, 'MAXLEN', '~', MAX_STREAM_ENTRIES, '*', FIELD, message);
  }

  private ask<T>(...command: (string | number)[]): Promise<T> {
    return this.socket(command.map(String)) as Promise<T>;
  }
}

/** The messages that the master accepted lately. If they are too many to keep, a clear of all stands for them. */
class RecentMessages {
  private kept: { readonly message: string; readonly atMs: number }[] = [];
  private sizeBytes = 0;

  all(): string[] {
    return this.kept.map(({ message }) => message);
  }

  add(messages: readonly string[]): void {
    const atMs = performance.now();
    for (const message of messages) {
      this.kept.push({ message, atMs });
      this.sizeBytes += message.length;
    }
    if (this.sizeBytes > MAX_RECENT_BYTES) this.keep([{ message: CLEAR_ALL, atMs }]);
  }

  /** Called only while the master answers, so that an outage forgets nothing. */
  expire(): void {
    const sinceMs = performance.now() - RECENT_MS;
    if (this.kept[0]?.atMs < sinceMs) this.keep(this.kept.filter(({ atMs }) => atMs >= sinceMs));
  }

  private keep(kept: RecentMessages['kept']): void {
    this.kept = kept;
    this.sizeBytes = kept.reduce((sum, { message }) => sum + message.length, 0);
  }
}

/** An entry with no message is passed on as an empty one, which is malformed. */
function messageOf([, fields]: Entry): string {
  return fields.find((_, i) => i % 2 === 1 && fields[i - 1] === FIELD) ?? '';
}
