import { once } from 'node:events';
import { connect, type Socket } from 'node:net';

export const LOOPBACK = '127.0.0.1';

/** A bare client. Its strings have one character for each byte. */
export class Client {
  readonly closed: Promise<void>;
  private input = '';
  private wake = () => {};

  private constructor(readonly socket: Socket) {
    socket.setEncoding('latin1').setNoDelay();
    socket.on('data', (text) => {
      this.input += text;
      this.wake();
    });
    socket.on('error', () => {});
    this.closed = new Promise((resolve) => socket.on('close', () => resolve()));
    socket.on('close', () => this.wake());
  }

  /** Connects to a port on loopback, or to a Unix socket. */
  static async connect(address: number | string): Promise<Client> {
    const socket = typeof address === 'number' ? connect(address, LOOPBACK) : connect(address);
    await once(socket, 'connect');
    return new Client(socket);
  }

  send(text: string): void {
    this.socket.write(text, 'latin1');
  }

  /** All that has come, once it ends with `ending`. */
  async read(ending = '\r\n'): Promise<string> {
    while (!this.input.endsWith(ending)) {
      if (this.socket.closed) throw new Error(`closed after ${JSON.stringify(this.input)}`);
      await new Promise<void>((resolve) => (this.wake = resolve));
    }
    return this.take();
  }

  /** All that comes until the server closes the connection. */
  async readToEnd(): Promise<string> {
    await this.closed;
    return this.take();
  }

  /** Sends the lines, and returns the lines of every reply to them, however many there are. */
  async ask(...lines: string[]): Promise<string[]> {
    // No test sends these two in a row, so their replies mark the end of the others.
    this.send([...lines, 'incr end-of-replies ?', 'verbosity 0', ''].join('\r\n'));
    const ending = 'CLIENT_ERROR invalid numeric delta argument\r\nOK\r\n';
    return (await this.read(ending)).slice(0, -ending.length).split('\r\n').slice(0, -1);
  }

  private take(): string {
    const { input } = this;
    this.input = '';
    return input;
  }
}
