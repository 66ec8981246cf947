/** What the parser makes of a client's bytes. Keys are still as sent, one character for each byte. */

export type StoreVerb = 'set' | 'add' | 'replace' | 'append' | 'prepend' | 'cas';

/** `get`, `gets`, `gat` or `gats`. */
export interface Retrieve {
  type: 'retrieve';
  noreply: false;
  keys: string[];
  withUnique: boolean;
  exptime: number | undefined;
  /** The line was too long to hold, and more of its keys follow in another command. */
  isPartial: boolean;
}

export interface Store {
  type: 'store';
  noreply: boolean;
  verb: StoreVerb;
  key: string;
  flags: number;
  exptime: number;
  /** Only for `cas`. */
  unique: bigint;
  lengthBytes: number;
  /** `undefined` if the block is over the limit, and so was not kept. */
  data: Buffer | undefined;
}

export interface Count {
  type: 'count';
  noreply: boolean;
  key: string;
  /** Negative for `decr`. */
  delta: bigint;
}

/** A command that is answered with an error, after which the connection goes on. */
export interface Invalid {
  type: 'invalid';
  noreply: boolean;
  reply: string;
  /** The length of the data block that follows the line, if there is one. */
  lengthBytes: number | undefined;
}

/** A request of the binary protocol, with its refusal. */
export interface Binary {
  type: 'binary';
  noreply: false;
  reply: string;
  bodyBytes: number;
}

/** `quit`, or input in which the start of the next command cannot be found. */
export interface Close {
  type: 'close';
  noreply: false;
  reply: string;
}

export type Command =
  | Retrieve
  | Store
  | Count
  | Invalid
  | Binary
  | Close
  | { type: 'touch'; noreply: boolean; key: string; exptime: number }
  | { type: 'delete'; noreply: boolean; key: string }
  | { type: 'flush'; noreply: boolean; exptime: number }
  | { type: 'stats'; noreply: false; words: string[] }
  | { type: 'version' | 'verbosity'; noreply: boolean };

export function invalid(reply: string, noreply = false, lengthBytes?: number): Invalid {
  return { type: 'invalid', noreply, reply, lengthBytes };
}

export function close(reply: string): Close {
  return { type: 'close', noreply: false, reply };
}
