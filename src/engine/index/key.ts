/**
 * A tenant's key or tag in the form in which the log stores it, and its hash. That form is Latin-1 if it can
 * be, and otherwise UTF-16, which keeps lone surrogates. A string is read once, four characters to a word;
 * hashing, comparing and storing then work on words.
 *
 * Each part that looks keys up owns a `Key`, and loads it again for each one, so a lookup allocates nothing.
 */
import { KiB } from '../../support/numbers.js';
import { isWide, writeText } from '../../values/codec/text.js';
import { copyWords, WIDE_KEY } from '../log/record.js';
import { domainOf, hashBytes, type HashKey, tailOf } from './hash.js';

export const MAX_KEY_BYTES = 64 * KiB;

/** Past this, a call into Node is quicker than a loop over the characters. */
const LONG_KEY_LENGTH = 48;
const FIRST_CAPACITY_BYTES = 256;
/** The hash of a key that is too large to be stored. No record has it. */
const NO_HASH = 0;

/** All that a key needs to know of its tenant. */
export interface Owner {
  readonly slot: number;
}

export class Key {
  slot = 0;
  lengthBytes = 0;
  /** The KEY_FORM flags of a record that holds this key. */
  form = 0;
  hash = NO_HASH;

  private capacityBytes = FIRST_CAPACITY_BYTES;
  private words = newWords(FIRST_CAPACITY_BYTES);
  private buffer = Buffer.from(this.words.buffer);

  constructor(private readonly hashKey: HashKey) {}

  get isTooLarge(): boolean {
    return this.hash === NO_HASH;
  }

  /**
   * `form` is 0 for an entry's key, and TAG for a tag's name. The packing stays in this one function, which is then
   * too large for V8 to inline, and has the hash inlined in it instead.
   */
  load({ slot }: Owner, text: string, form = 0): this {
    const { length } = text;
    if (length > LONG_KEY_LENGTH) return this.copy(slot, text, form);
    const { words } = this;
    let seen = 0;
    let i = 0;
    for (; i + 4 <= length; i += 4) {
      const a = text.charCodeAt(i);
      const b = text.charCodeAt(i + 1);
      const c = text.charCodeAt(i + 2);
      const d = text.charCodeAt(i + 3);
      seen |= a | b | c | d;
      words.setInt32(i, a | (b << 8) | (c << 16) | (d << 24), true);
    }
    let tail = 0;
    for (let shift = 0; i < length; i++, shift += 8) {
      const code = text.charCodeAt(i);
      seen |= code;
      tail |= code << shift;
    }
    words.setInt32(length & ~3, tail, true);
    return seen <= 0xff ? this.seal(slot, form, length) : this.copy(slot, text, form);
  }

  /** Like `load`, for an entry's key that is Latin-1 bytes already. Up to three bytes past it must exist. */
  loadLatin1({ slot }: Owner, view: DataView, start: number, lengthBytes: number): this {
    if (!this.reserve(lengthBytes)) return this;
    copyWords(view, start, this.words, 0, lengthBytes);
    return this.seal(slot, 0, lengthBytes);
  }

  /** Whether a stored key of the same length and form is this one. */
  equals(view: DataView, start: number): boolean {
    const { lengthBytes, words } = this;
    for (let at = 0; at + 4 <= lengthBytes; at += 4) {
      if (view.getInt32(start + at, true) !== words.getInt32(at, true)) return false;
    }
    return tailOf(view, start, lengthBytes) === tailOf(words, 0, lengthBytes);
  }

  /** Writes whole words, so whatever follows the key must be written after it. */
  writeTo(view: DataView, start: number): void {
    copyWords(this.words, 0, view, start, this.lengthBytes);
  }

  bytes(): Uint8Array {
    return this.buffer.subarray(0, this.lengthBytes);
  }

  private copy(slot: number, text: string, form: number): this {
    const wide = text.length > MAX_KEY_BYTES || isWide(text);
    const lengthBytes = wide ? 2 * text.length : text.length;
    if (!this.reserve(lengthBytes)) return this;
    writeText(this.buffer, 0, text, wide);
    return this.seal(slot, wide ? form | WIDE_KEY : form, lengthBytes);
  }

  /** Returns false, and marks the key, if it is too large. */
  private reserve(lengthBytes: number): boolean {
    if (lengthBytes <= this.capacityBytes) return true;
    this.hash = NO_HASH;
    if (lengthBytes > MAX_KEY_BYTES) return false;
    this.capacityBytes = Math.min(2 * lengthBytes, MAX_KEY_BYTES);
    this.words = newWords(this.capacityBytes);
    this.buffer = Buffer.from(this.words.buffer);
    return true;
  }

  private seal(slot: number, form: number, lengthBytes: number): this {
    this.slot = slot;
    this.form = form;
    this.lengthBytes = lengthBytes;
    this.hash = hashBytes(this.hashKey, domainOf(slot, form), this.words, 0, lengthBytes);
    return this;
  }
}

/** It has one word to spare, since the end of a key is read as a whole word. */
function newWords(capacityBytes: number): DataView {
  return new DataView(new ArrayBuffer(capacityBytes + 4));
}
