/**
 * The messages of the bus: a public format, which docs/bus.md describes and later releases will read.
 *
 *     {"v":1,"from":"kq3v…","seq":7,"removals":[{"tenant":"acme","key":"user:1"},{"all":true}]}
 *     {"tenant":"acme","tag":"users"}
 *
 * The second form is one removal that stands alone, as a trigger writes it. What we write is printable
 * ASCII, so NULs and lone surrogates survive every server's encoding, and a length is a size in bytes.
 */
import type { Removal } from '../options/bus.js';
import { describe, withCode } from '../support/errors.js';

export const VERSION = 1;

/** A message is no longer than this unless one removal is. It fits a `NOTIFY`. */
export const MAX_MESSAGE_BYTES = 7900;

export const CLEAR_ALL = `{"v":${VERSION},"all":true}`;

const NOT_ASCII = /[\u007f-\uffff]/g;

export interface Message {
  /** The bus that sent it, and its place among that bus's messages. Other senders can leave both out. */
  readonly from: string | undefined;
  readonly seq: number | undefined;
  readonly removals: readonly Removal[];
}

export interface Packed {
  readonly text: string;
  readonly removalCount: number;
}

export function newSenderId(): string {
  return Buffer.from(crypto.getRandomValues(new Uint8Array(12))).toString('base64url');
}

/** Writes one sender's messages, and numbers them. */
export class MessageWriter {
  private seq = 0;

  constructor(private readonly from: string) {}

  /** Packs removals into as few messages as hold them. Each is written only when it is asked for. */
  *pack(removals: Iterable<Removal>): Generator<Packed, void> {
    const roomBytes = MAX_MESSAGE_BYTES - this.envelope(Number.MAX_SAFE_INTEGER, []).length;
    let items: string[] = [];
    let usedBytes = 0;
    for (const removal of removals) {
      const item = JSON.stringify(fieldsOf(removal)).replace(NOT_ASCII, escape);
      if (usedBytes + item.length > roomBytes && items.length > 0) {
        yield this.next(items);
        items = [];
        usedBytes = 0;
      }
      items.push(item);
      usedBytes += item.length + 1;
    }
    if (items.length > 0) yield this.next(items);
  }

  /** A message that removes nothing, and is like no other. */
  marker(): string {
    return this.next([]).text;
  }

  private next(items: string[]): Packed {
    return { text: this.envelope(++this.seq, items), removalCount: items.length };
  }

  private envelope(seq: number, items: string[]): string {
    return `{"v":${VERSION},"from":"${this.from}","seq":${seq},"removals":[${items.join()}]}`;
  }
}

function fieldsOf(removal: Removal): object {
  switch (removal.kind) {
    case 'key':
      return { tenant: removal.tenant, key: removal.key };
    case 'tag':
      return { tenant: removal.tenant, tag: removal.tag };
    case 'clear':
      return { tenant: removal.tenant, clear: true };
    case 'tenant':
      return { tenant: removal.tenant, removeTenant: true };
    case 'all':
      return { all: true };
  }
}

function escape(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

/** Throws unless the whole message is well formed. Fields that it does not know are ignored. */
export function readMessage(text: string): Message | 'later version' {
  const malformed = (reason: string): Error => {
    const message = `a message on the bus ${reason}; got ${describe(text)}`;
    return withCode('ERR_MEMSHARE_BAD_MESSAGE', new Error(message));
  };
  const fields = parseObject(text);
  if (fields === undefined) throw malformed('must be a JSON object');
  const { v = VERSION, from, seq, removals: items = [fields] } = fields;
  if (typeof v === 'number' && v > VERSION) return 'later version';
  if (v !== VERSION) throw malformed('must have a version of 1 or more');
  if (!Array.isArray(items)) throw malformed('must have its removals in an array');
  const removals = items.map((item: Fields | null) => {
    const removal = removalOf(item ?? {});
    if (removal !== undefined) return removal;
    throw malformed('must name one removal in each place, such as a tenant and a key as strings');
  });
  return {
    from: typeof from === 'string' ? from : undefined,
    seq: Number.isSafeInteger(seq) ? (seq as number) : undefined,
    removals,
  };
}

export type Fields = Record<string, unknown>;

export function parseObject(text: string): Fields | undefined {
  try {
    const value: unknown = JSON.parse(text);
    const isObject = typeof value === 'object' && value !== null && !Array.isArray(value);
    return isObject ? (value as Fields) : undefined;
  } catch {
    return undefined;
  }
}

/** A wide removal must be asked for by name, so that a trigger's NULL or misspelt key clears nothing. */
function removalOf({ tenant, key, tag, clear, removeTenant, all }: Fields): Removal | undefined {
  const given = [key, tag, clear, removeTenant, all].filter((field) => field !== undefined);
  if (given.length !== 1) return undefined;
  if (all === true && tenant === undefined) return { kind: 'all' };
  if (typeof tenant !== 'string') return undefined;
  if (typeof key === 'string') return { kind: 'key', tenant, key };
  if (typeof tag === 'string') return { kind: 'tag', tenant, tag };
  if (clear === true) return { kind: 'clear', tenant };
  return removeTenant === true ? { kind: 'tenant', tenant } : undefined;
}
