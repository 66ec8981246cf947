/** The parts of one connection, and the channels that feed them. */
import { randomUUID } from 'node:crypto';
import { ValueCodec, type ValueCodecOptions } from '../../values/codec/value-codec.js';
import { closedError, describe, timeoutError, withCode } from '../../support/errors.js';
import { CLOSED, LAYOUT_VERSION, MAX_ENTRY_BYTES } from '../common/control-block.js';
import { Channel, channelName } from '../common/channel.js';
import { ShapeDefinitions } from '../common/definitions.js';
import type { Hello, SegmentUpdate, ToOwner, ToReader, Welcome } from '../common/messages.js';
import { OWNER_LIMIT_MS, realNow, RealTimer } from '../common/liveness.js';
import { Fetches } from './fetches.js';
import { CallQueue } from './call-queue.js';
import { Reads } from './reads.js';

/** The owner may not have opened yet, so a reader says hello again this often. */
const HELLO_MS = 20;

export interface ConnectionSettings extends Pick<ValueCodecOptions, 'codec' | 'types'> {
  readonly timeoutMs: number;
}

export class Connection {
  codec!: ValueCodec;
  reads!: Reads;
  calls!: CallQueue;
  fetches!: Fetches;

  private readonly id = randomUUID();
  private readonly messages: Channel<ToReader, ToOwner>;
  private readonly memory: Channel<SegmentUpdate, never>;
  private readonly earlyUpdates: SegmentUpdate[] = [];
  private onWelcome: ((welcome: Welcome) => void) | undefined = undefined;
  private words: Int32Array = new Int32Array(0);
  /** It takes no new calls. Those under way go on until it has ended. */
  private isClosed = false;
  private hasEnded = false;

  private constructor(private readonly name: string) {
    const ownName = channelName(name, this.id);
    this.messages = new Channel(ownName, (batch) => batch.forEach((m) => this.handle(m)));
    this.memory = new Channel(`${ownName} memory`, (batch) => batch.forEach((u) => this.takeIn(u)));
  }

  static async open(name: string, settings: ConnectionSettings): Promise<Connection> {
    const connection = new Connection(name);
    try {
      await connection.greet(settings);
      return connection;
    } catch (error) {
      connection.end();
      throw error;
    }
  }

  get maxEntryBytes(): number {
    return this.words[MAX_ENTRY_BYTES];
  }

  checkOpen(): void {
    if (this.isClosed || this.words[CLOSED] !== 0) throw closedError();
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.calls.whenIdle(() => {
      this.messages.sendNow({ type: 'bye' });
      this.end();
    });
  }

  private greet(settings: ConnectionSettings): Promise<void> {
    const { name } = this;
    const { timeoutMs } = settings;
    const hellos = new Channel<Hello, Hello>(channelName(name));
    return new Promise((resolve, reject) => {
      const deadline = realNow() + timeoutMs;
      let lastHelloAt = -Infinity;
      const finish = (error?: Error): void => {
        timer.clear();
        hellos.close();
        this.onWelcome = undefined;
        if (error === undefined) resolve();
        else reject(error);
      };
      const sayHello = (): void => {
        this.messages.receiveNow();
        if (this.onWelcome === undefined) return;
        // If this thread was itself blocked past the deadline, the owner still gets one chance.
        if (lastHelloAt + HELLO_MS >= deadline) return finish(noAnswer(name, timeoutMs));
        lastHelloAt = realNow();
        hellos.sendNow(this.id);
        timer.set(Math.min(HELLO_MS, timeoutMs));
      };
      const timer = new RealTimer(sayHello);
      this.onWelcome = (welcome) => {
        if (welcome.layoutVersion !== LAYOUT_VERSION) return finish(otherVersion(name));
        this.assemble(welcome, settings);
        finish();
      };
      hellos.holdThread(true);
      sayHello();
    });
  }

  private assemble(welcome: Welcome, { codec, types, timeoutMs }: ConnectionSettings): void {
    const { messages, memory } = this;
    const definitions = new ShapeDefinitions(welcome.definitions);
    const definitionOf = (number: number): Uint8Array => definitions.get(number);
    this.codec = new ValueCodec({
      codec,
      types,
      capacityBytes: welcome.capacityBytes,
      definitionOf,
    });
    this.reads = new Reads(welcome, this.codec, {
      receiveMemory: () => memory.receiveNow(),
      askForMemory: () => messages.sendNow({ type: 'sendMemory' }),
      sayBusy: () => messages.sendNow({ type: 'busy' }),
    });
    this.words = this.reads.control.words;
    this.calls = new CallQueue(messages, welcome, Math.max(timeoutMs, OWNER_LIMIT_MS), () => {
      messages.receiveNow();
      this.end();
    });
    this.fetches = new Fetches(this.calls, messages, this.codec);
    for (const update of this.earlyUpdates.splice(0)) this.takeIn(update);
  }

  /** The two channels keep no order between them, so the first update can come before the welcome. */
  private takeIn(update: SegmentUpdate): void {
    if (this.hasEnded) return;
    if (this.words.length === 0) this.earlyUpdates.push(update);
    else this.reads.takeIn(update);
  }

  private handle(message: ToReader): void {
    if (this.hasEnded) return;
    switch (message.type) {
      case 'welcome':
        return this.onWelcome?.(message.welcome);
      case 'result':
      case 'error':
        return this.calls.answer(message);
      case 'load':
        return void this.fetches.run(message.id, message.load, message.isRefresh);
      case 'abort':
        return this.fetches.abort(message.load, message.reason);
      case 'closed':
        return this.end();
    }
  }

  private end(): void {
    if (this.hasEnded) return;
    this.isClosed = this.hasEnded = true;
    this.messages.close();
    this.memory.close();
    if (this.words.length === 0) return;
    this.calls.close();
    this.reads.close();
  }
}

function noAnswer(name: string, timeoutMs: number): Error {
  return timeoutError(`no cache shared as ${describe(name)} answered within ${timeoutMs} ms`);
}

function otherVersion(name: string): Error {
  const message = `the cache shared as ${describe(name)} belongs to another version of memshare`;
  return withCode('ERR_MEMSHARE_OUT_OF_RANGE', new RangeError(message));
}
