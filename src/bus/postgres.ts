/**
 * The bus over Postgres's `LISTEN` and `NOTIFY`.
 *
 * Postgres gives a session the notifications of all committed transactions before it says that it is ready
 * for the next query, so a round trip on the listening connection is a proof. It keeps nothing for a session
 * that has ended, so each new link is a gap.
 *
 * The connection is made with the pool's settings but is not one of the pool's. It would take that place
 * for good, and removals would have to wait whenever the pool was exhausted.
 */
import { outOfRange, withCode, wrongType } from '../support/errors.js';
import { Timer } from '../support/timer.js';
import { MAX_INBOX_CHARS } from './inbox.js';
import { MAX_MESSAGE_BYTES, newSenderId, parseObject, VERSION } from './message.js';
import type { Link, Listener, Transport } from './transport.js';

/** A `Pool` of the `pg` package. */
export interface PostgresBusPool {
  /** Tells a pool from a single client. */
  readonly totalCount: number;
  /** The bus never calls it, since it opens a connection of its own. */
  connect(): Promise<unknown>;
}

interface Pool {
  readonly options: object;
  readonly Client: new (options: object) => Client;
}

interface Client {
  /** Absent from `pg.native`. */
  readonly connection?: { stream?: { destroy(): void; unref?(): void } };
  on(event: 'error', listener: (error: Error) => void): unknown;
  on(event: 'notification', listener: (it: { channel: string; payload?: string }) => void): unknown;
  connect(): Promise<unknown>;
  query(text: string, values?: unknown[]): Promise<{ rowCount: number | null }>;
  end(): Promise<unknown>;
}

/** Postgres would cut a longer name short in `LISTEN`, and refuse it in `pg_notify`. */
const MAX_CHANNEL_BYTES = 63;
/** How long to wait in silence for the notification that shows that listening works. */
const ECHO_WAIT_MS = 1000;
/** Quoting can double a part, and its other fields need room too. */
const PART_CHARS = MAX_MESSAGE_BYTES / 2 - 50;
/** A wrong login or database, a lack of rights, and what `cannotListen` gives. */
const REFUSALS = /^(28...|3D000|42501|ERR_MEMSHARE_BUS_FAILED)$/;

export function postgresTransport(pool: PostgresBusPool, channel: string): Transport {
  const { Client, options } = (pool ?? {}) as Partial<Pool>;
  if (typeof Client !== 'function' || typeof options !== 'object') {
    throw wrongType('pool', 'a Pool of the pg package', pool);
  }
  if (Buffer.byteLength(channel) > MAX_CHANNEL_BYTES) {
    throw outOfRange('channel', `at most ${MAX_CHANNEL_BYTES} bytes on Postgres`, channel);
  }
  return {
    server: 'Postgres',
    medium: 'network',
    link: (listener) => new PostgresLink(() => new Client(options), channel, listener),
    isRefusal: (error) => REFUSALS.test(String((error as { code?: unknown }).code)),
  };
}

class PostgresLink implements Link {
  private readonly clients = new Set<Client>();
  private client!: Client;
  private readonly parts = new PartJoiner();

  constructor(
    private readonly newClient: () => Client,
    private readonly channel: string,
    private readonly listener: Listener,
  ) {}

  async open(): Promise<void> {
    const [client, other] = await Promise.all([this.connect(), this.connect()]);
    this.client = client;
    await this.checkListening(other);
    this.disconnect(other);
    client.on('notification', ({ channel, payload = '' }) => {
      const message = channel === this.channel ? this.parts.add(payload) : undefined;
      if (message !== undefined) this.listener.hear(message);
    });
    await client.query(`LISTEN ${quoted(this.channel)}`);
    client.connection?.stream?.unref?.();
    this.listener.gap();
  }

  async sync(): Promise<boolean> {
    const query = 'SELECT FROM pg_listening_channels() AS name WHERE name = $1';
    const { rowCount } = await this.client.query(query, [this.channel]);
    if (rowCount === 0) throw cannotListen();
    return true;
  }

  /** One statement is one transaction, whose notifications arrive together and in order. */
  async send(messages: readonly string[]): Promise<void> {
    const query = 'SELECT pg_notify($1, payload) FROM unnest($2::text[]) AS payload';
    await this.client.query(query, [this.channel, messages.flatMap(split)]);
  }

  close(): void {
    for (const client of this.clients) this.disconnect(client);
  }

  /**
   * Behind a pooler in transaction mode, `LISTEN` succeeds, but a client hears only while a query of its own
   * is running. So another connection sends the test, and this one stays idle until it has heard it.
   */
  private async checkListening(other: Client): Promise<void> {
    const { client } = this;
    const echo = `memshare echo ${newSenderId()}`;
    let wasHeard = false;
    let stopWaiting = (): void => {};
    client.on('notification', ({ channel }) => {
      if (channel !== echo) return;
      wasHeard = true;
      stopWaiting();
    });
    await client.query(`LISTEN ${quoted(echo)}`);
    await other.query(`NOTIFY ${quoted(echo)}`);
    if (!wasHeard) {
      const timer = new Timer(() => stopWaiting());
      timer.set(ECHO_WAIT_MS);
      await new Promise<void>((resolve) => (stopWaiting = resolve));
      timer.clear();
    }
    // This round trip also brings a notification that was only slow.
    await client.query(`UNLISTEN ${quoted(echo)}`);
    if (!wasHeard) throw cannotListen();
  }

  private async connect(): Promise<Client> {
    const client = this.newClient();
    this.clients.add(client);
    client.on('error', (error) => this.clients.has(client) && this.listener.fail(error));
    await client.connect();
    return client;
  }

  /** `end` alone would wait for ever on a half-open connection. */
  private disconnect(client: Client): void {
    this.clients.delete(client);
    client.end().catch(() => {});
    client.connection?.stream?.destroy();
  }
}

function cannotListen(): Error {
  const message =
    'LISTEN hears nothing on this connection, as happens behind PgBouncer or another pooler in ' +
    'transaction mode. Give the bus a pool that connects directly, or in session mode';
  return withCode('ERR_MEMSHARE_BUS_FAILED', new Error(message));
}

function quoted(identifier: string): string {
  return `"${identifier.replaceAll('"', '""')}"`;
}

/** Cuts a message that is too long for `NOTIFY` into parts. Postgres drops a transaction's repeats, so `id` tells them apart. */
function split(message: string, id: number): string[] {
  if (message.length <= MAX_MESSAGE_BYTES) return [message];
  const of = Math.ceil(message.length / PART_CHARS);
  return Array.from({ length: of }, (_, i) => {
    const text = message.slice(i * PART_CHARS, (i + 1) * PART_CHARS);
    return JSON.stringify({ part: i + 1, of, id, v: VERSION, text });
  });
}

class PartJoiner {
  private text = '';
  private count = 0;

  /** Returns a message once it is whole. A part that is out of place is returned too, and is malformed. */
  add(payload: string): string | undefined {
    if (!payload.startsWith('{"part":')) return payload;
    const { part, of, v, text } = parseObject(payload) ?? {};
    if (part === 1) this.reset();
    const fits = v === VERSION && part === this.count + 1 && this.text.length < MAX_INBOX_CHARS;
    if (!fits || typeof text !== 'string' || typeof of !== 'number') return payload;
    this.text += text;
    return ++this.count < of ? undefined : this.reset();
  }

  private reset(): string {
    const { text } = this;
    this.text = '';
    this.count = 0;
    return text;
  }
}
