/** What the bus needs of a server. Redis, Postgres and `node:cluster` each provide it. It is private. */

export interface Transport {
  /** What an error calls the server. */
  readonly server: string;
  /**
   * What lies between the cache and the server.
   *
   * - `'network'` can fail in silence, so a link that does not answer is replaced.
   * - `'pipe'` reports every failure, so silence means only that the other end is busy.
   * - `'none'`: this process is the server. It hears each message as it accepts it, and needs no proof.
   */
  readonly medium: 'network' | 'pipe' | 'none';
  /** Makes a link, which does nothing until it is opened. The bus has one at a time. */
  link(listener: Listener): Link;
  /** Whether trying again is of no use until someone changes a setting. */
  isRefusal?(error: Error): boolean;
}

/** One connection to the server, from opening to failure. It keeps no process alive once it is open. */
export interface Link {
  /** Starts to listen. Unless it can go on where the last link stopped, it then reports a gap. */
  open(): Promise<void>;
  /**
   * Resolves to `true` once the listener has been given all that the server had accepted before this
   * call, or to `false` if there is more to read.
   */
  sync(): Promise<boolean>;
  /** Resolves once the server has accepted all the messages. They are ASCII. */
  send(messages: readonly string[]): Promise<void>;
  close(): void;
}

/** The bus, as a link sees it. Calls are ignored once the link is closed. */
export interface Listener {
  hear(message: string): void;
  /** Resolves once all that was heard so far has been applied. A link that can read at its own pace waits for it. */
  applied(): Promise<void>;
  /** Earlier messages may have been missed. All that the server accepts from now on will be heard. */
  gap(): void;
  /** The link is of no more use. */
  fail(error: unknown): void;
}
