/**
 * One client's connection. The replies to one read go out in one write.
 *
 * It works in turns. A turn ends when the input is used up, or early: once a batch of replies is full,
 * its time is up or a login is being checked. After an early end nothing is read until the socket has
 * taken the batch. So a connection holds one batch and one value of output however much it asks for,
 * and cannot keep the event loop from the others.
 */
import type { Socket } from 'node:net';
import { performance } from 'node:perf_hooks';
import { setImmediate } from 'node:timers';
import { wrongType } from '../../support/errors.js';
import { Timer } from '../../support/timer.js';
import type { Command, Retrieve } from './command.js';
import type { Authenticate } from './options.js';
import { Parser } from './parser.js';
import * as replies from './replies.js';
import { isClosedError, type Service } from './service.js';
import { Session } from './session.js';

const BATCH_BYTES = 64 * 1024;
const TURN_MS = 2;
/** The clock is read only this often, since a reading costs a tenth of a command. */
const STEPS_PER_TIME_CHECK = 32;
/** How long a client that is being turned away has to read why. */
const LINGER_MS = 1000;
/** How long a client may leave its replies unread in the middle of a retrieval's line. */
const DEADLOCK_MS = 10_000;
/** Without this limit, clients that never log in could hold every connection for ever. */
const LOGIN_TIMEOUT_MS = 10_000;
const MAX_CREDENTIALS_BYTES = 16 * 1024;

export class Connection {
  private state: 'reading' | 'waiting' | 'closed' = 'reading';
  private readonly parser: Parser;
  private tenant: string | undefined = undefined;
  private session: Session | undefined = undefined;
  /** The retrieval being answered, and which of its keys is next. */
  private retrieval: Retrieve | undefined = undefined;
  private keyIndex = 0;
  /** The last command was a partial retrieval, so the client may still be sending its line. */
  private isInLongLine = false;
  private output = '';
  private hasInputEnded = false;
  private deadline: Timer | undefined = undefined;

  constructor(
    private readonly socket: Socket,
    private readonly service: Service,
  ) {
    this.parser = new Parser(MAX_CREDENTIALS_BYTES);
    this.parser.expectsLogin = true;
    const { access } = service.settings;
    if (typeof access === 'string') this.setTenant(access);
    else this.setDeadline(LOGIN_TIMEOUT_MS, () => this.closeSoon(replies.LOGIN_TIMED_OUT));

    socket.on('data', (chunk: Buffer) => {
      if (this.state === 'closed') return;
      this.parser.feed(chunk);
      this.takeTurn();
    });
    socket.on('end', () => {
      this.hasInputEnded = true;
      if (this.state === 'reading') this.finish('');
    });
    // An error such as a reset needs no handling, since 'close' follows it.
    socket.on('error', () => {});
    socket.on('close', () => {
      this.state = 'closed';
      this.deadline?.clear();
    });
  }

  /** Closes the connection soon, whether or not the client reads. */
  closeSoon(reply: string): void {
    if (this.socket.destroyed) return;
    this.finish(reply);
    this.setDeadline(LINGER_MS, () => this.socket.destroy());
  }

  private takeTurn(): void {
    let endsAtMs: number | undefined;
    for (let steps = 1; this.state === 'reading' && this.step(); steps++) {
      if (this.output.length >= BATCH_BYTES) return this.waitForSocket();
      if (steps % STEPS_PER_TIME_CHECK !== 0) continue;
      const nowMs = performance.now();
      if (nowMs > (endsAtMs ??= nowMs + TURN_MS)) return this.waitForSocket();
    }
    if (this.state !== 'reading') return;
    if (this.hasInputEnded) return this.finish('');
    this.flush();
    if (this.socket.writableLength > 0) this.waitForSocket();
  }

  /** Answers one command, or one key of a retrieval. Returns `false` if there was none. */
  private step(): boolean {
    const command = this.retrieval ?? this.parser.next();
    if (command === undefined) return false;
    this.isInLongLine = command.type === 'retrieve' && command.isPartial;
    try {
      this.answer(command);
    } catch (error) {
      this.abandonRetrieval();
      this.service.reportFailure(error);
      if (isClosedError(error)) this.closeSoon(replies.CACHE_CLOSED);
      else if (!command.noreply) this.output += replies.CACHE_FAILED;
    }
    return true;
  }

  private answer(command: Command): void {
    if (command.type === 'close') return this.finish(command.reply);
    if (command.type === 'binary') return this.refuseBinary(command.reply);
    if (this.tenant === undefined) return this.waitForLogin(command);
    const session = (this.session ??= new Session(this.service, this.tenant));
    if (command.type === 'retrieve') return this.answerKey(session, command);
    const reply = session.run(command);
    if (!command.noreply) this.output += reply;
  }

  private answerKey(session: Session, command: Retrieve): void {
    const { keys } = command;
    if (this.retrieval === undefined) this.keyIndex = 0;
    if (keys.length > 0) this.output += session.retrieve(keys[this.keyIndex++], command);
    this.retrieval = this.keyIndex < keys.length ? command : undefined;
    if (this.retrieval === undefined && !command.isPartial) this.output += replies.END;
  }

  /** Skips a retrieval's remaining keys, also those not yet received: one error answers them all. */
  private abandonRetrieval(): void {
    if (this.isInLongLine) this.parser.skipRestOfLine();
    this.isInLongLine = false;
    this.retrieval = undefined;
  }

  /**
   * The connection stays until the client falls silent, since each request needs its refusal. Then it
   * is reset: memjs waits for ever on a request that crosses an orderly close.
   */
  private refuseBinary(reply: string): void {
    const { socket } = this;
    this.output += reply;
    const isTcp = socket.remotePort !== undefined;
    this.setDeadline(LINGER_MS, () => (isTcp ? socket.resetAndDestroy() : socket.destroy()));
  }

  private setTenant(tenant: string): void {
    this.tenant = tenant;
    this.parser.expectsLogin = false;
    this.parser.maxValueBytes = this.service.settings.maxValueBytes;
    this.deadline?.clear();
  }

  private waitForLogin(command: Command): void {
    this.abandonRetrieval();
    this.pause();
    const authenticate = this.service.settings.access as Authenticate;
    void logIn(this.service, authenticate, command).then(({ reply, tenant }) => {
      if (this.state === 'closed') return;
      if (tenant !== undefined) this.setTenant(tenant);
      this.output += reply;
      this.waitForSocket();
    });
  }

  private waitForSocket(): void {
    if (this.state === 'closed') return;
    this.pause();
    // A client that reads nothing until it has sent its whole line would deadlock with this wait.
    if (this.isInLongLine) this.setDeadline(DEADLOCK_MS, () => this.socket.destroy());
    // Writes finish in order, so even an empty one says when the socket has taken all before it.
    this.socket.write(this.takeOutput(), 'latin1', () => setImmediate(() => this.resume()));
  }

  private pause(): void {
    this.state = 'waiting';
    this.socket.pause();
  }

  private resume(): void {
    if (this.state === 'closed' || this.socket.destroyed) return;
    if (this.isInLongLine) this.deadline?.clear();
    this.state = 'reading';
    this.takeTurn();
    if (this.state === 'reading') this.socket.resume();
  }

  private flush(): void {
    if (this.output !== '') this.socket.write(this.takeOutput(), 'latin1');
  }

  /**
   * Sends what is owed, and closes. Input is read and dropped meanwhile: closing a socket that has
   * unread input resets it, and the client could lose the last replies.
   */
  private finish(lastReply: string): void {
    if (this.state === 'closed') return;
    this.state = 'closed';
    this.socket.end(this.takeOutput() + lastReply, 'latin1', () => this.closeSoon(''));
    this.socket.resume();
  }

  private takeOutput(): string {
    const { output } = this;
    this.output = '';
    return output;
  }

  private setDeadline(delayMs: number, action: () => void): void {
    this.deadline?.clear();
    this.deadline = new Timer(action);
    this.deadline.set(delayMs);
  }
}

/**
 * Answers any command of a connection that has not logged in, and never rejects. memcached's text
 * login is a `set` of any key, whose data is the user, a space and the password.
 */
async function logIn(
  service: Service,
  authenticate: Authenticate,
  command: Command,
): Promise<{ reply: string; tenant?: string }> {
  if (command.type !== 'store' || command.verb !== 'set') return { reply: replies.UNAUTHENTICATED };
  const credentials = command.data?.toString() ?? '';
  const space = credentials.indexOf(' ');
  if (space < 0) return { reply: replies.BAD_CREDENTIALS };
  try {
    const tenant = await authenticate(credentials.slice(0, space), credentials.slice(space + 1));
    if (typeof tenant === 'string') return { reply: replies.STORED, tenant };
    if (tenant !== undefined && tenant !== null && tenant !== false) {
      throw wrongType('its result', 'a tenant or undefined', tenant);
    }
  } catch (error) {
    service.warn('MEMSHARE_AUTHENTICATE_FAILED', 'authenticate failed, so a login did', error);
  }
  return { reply: replies.LOGIN_REFUSED };
}
