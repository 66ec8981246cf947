/**
 * The list that a structured value starts with: a count, then a uint for each item. An odd one is twice
 * a shape's number, plus one. An even one is twice the length of the definition that follows it.
 */
import { describe } from '../../support/errors.js';
import { KiB } from '../../support/numbers.js';
import { Scratch } from '../../support/scratch.js';
import { varintBytes, writeVarint } from '../varint.js';
import { builtInTypeNamed } from './built-in-types.js';
import { type Encoded, encodedBytes, STRUCTURED } from './encoded.js';
import { unreadable } from './failures.js';
import type { Input } from './input.js';
import type { ShapeTable } from './shape-table.js';
import { NO_NUMBER, type Shape } from './shape.js';
import { writeText } from './text.js';

/** A stored value may use the numbers of its cache. A portable one spells everything out. */
export type Form = 'stored' | 'portable';

/** The shapes of the value being read or written. One list serves value after value. */
export class ShapeList {
  readonly shapes: (Shape | undefined)[] = [];
  count = 0;
  hasTypes = false;

  get isAllNumbered(): boolean {
    return this.shapes.every((shape) => shape?.number !== NO_NUMBER);
  }

  clear(): void {
    while (this.count > 0) this.shapes[--this.count] = undefined;
    this.hasTypes = false;
  }

  /** The shape's index in the list, to which it is added if it is new. */
  placeOf(shape: Shape): number {
    if (this.shapes[shape.place] !== shape) this.shapes[(shape.place = this.count++)] = shape;
    return shape.place;
  }

  read(input: Input, table: ShapeTable, form: Form): void {
    for (let left = input.readUint(); left > 0; left--) {
      const item = input.readUint();
      let shape: Shape;
      if ((item & 1) === 0) {
        shape = table.ofDefinition(input, item >>> 1);
      } else if (form === 'stored') {
        shape = table.ofNumber(item >>> 1);
      } else {
        throw unreadable();
      }
      this.shapes[this.count++] = shape;
      if (!shape.isType) continue;
      shape.type ??= builtInTypeNamed(shape.names[0]);
      this.hasTypes = true;
    }
  }

  /** The name of a type in the list that this cache lacks. */
  missingType(): string | undefined {
    return this.shapes.find((shape) => shape?.isType && shape.type === undefined)?.names[0];
  }

  checkTypes(): void {
    const name = this.missingType();
    if (name !== undefined) throw unreadable(`they need the type ${describe(name)}`);
  }

  sight(table: ShapeTable, tenantId: string): void {
    for (let i = 0; i < this.count; i++) table.sight(this.shapes[i]!, tenantId);
  }

  lengthBytes(form: Form): number {
    let total = varintBytes(this.count);
    for (let i = 0; i < this.count; i++) {
      const item = itemFor(this.shapes[i]!, form);
      total += varintBytes(item) + (item & 1 ? 0 : item >>> 1);
    }
    return total;
  }

  write({ bytes, view }: Scratch, at: number, form: Form): void {
    at = writeVarint(view, at, this.count);
    for (let i = 0; i < this.count; i++) {
      const shape = this.shapes[i]!;
      const item = itemFor(shape, form);
      at = writeVarint(view, at, item);
      if (item & 1) continue;
      writeText(bytes, at, shape.definition, false);
      at += shape.definition.length;
    }
  }
}

function itemFor({ number, definition }: Shape, form: Form): number {
  return form === 'stored' && number !== NO_NUMBER ? 2 * number + 1 : 2 * definition.length;
}

const MAX_REWRITES = 16;
const MAX_REMEMBERED_LIST_BYTES = KiB;

/** The last value that was rewritten into each form. */
const REWRITTEN = { stored: new Scratch(), portable: new Scratch() };

/**
 * Puts the lists of structured values into one form, and leaves their bodies alone. It remembers the
 * last few lists: a snapshot has a million values and a handful of lists, and to compare a list is far
 * quicker than to parse it. Each result borrows a scratch buffer.
 */
export class ListRewriter {
  private readonly known: { readonly from: Uint8Array; readonly to: Uint8Array }[] = [];
  private readonly scratch: Scratch;

  constructor(private readonly form: Form) {
    this.scratch = REWRITTEN[form];
  }

  /** Returns `undefined` unless the value starts with a list that is remembered. */
  rewriteKnown(value: Uint8Array): Encoded | undefined {
    // A list says where it ends, so none is the start of another.
    const rewrite = this.known.find(({ from }) => startsWith(value, from));
    if (rewrite === undefined) return undefined;
    const result = this.withRoomForList(value, rewrite.from.length, rewrite.to.length);
    result.set(rewrite.to);
    return encodedBytes(STRUCTURED, result, this.scratch);
  }

  /** `list` was read from the first `oldBytes` of `value`. */
  rewrite(value: Uint8Array, list: ShapeList, oldBytes: number): Encoded {
    const newBytes = list.lengthBytes(this.form);
    const result = this.withRoomForList(value, oldBytes, newBytes);
    list.write(this.scratch, result.byteOffset, this.form);
    // A shape's number never changes, so a list in which all have one is always rewritten alike.
    if (list.isAllNumbered && Math.max(oldBytes, newBytes) <= MAX_REMEMBERED_LIST_BYTES) {
      const from = new Uint8Array(value.subarray(0, oldBytes));
      if (this.known.unshift({ from, to: result.slice(0, newBytes) }) > MAX_REWRITES)
        this.known.pop();
    }
    return encodedBytes(STRUCTURED, result, this.scratch);
  }

  /** Copies a value, with `newBytes` for the caller to fill in place of its list of `oldBytes`. */
  private withRoomForList(value: Uint8Array, oldBytes: number, newBytes: number): Uint8Array {
    const bodyStart = Math.max(oldBytes, newBytes);
    const bodyBytes = value.length - oldBytes;
    const { bytes, memory } = this.scratch.lend(bodyStart + bodyBytes);
    bytes.set(value, bodyStart - oldBytes);
    return new Uint8Array(memory, bodyStart - newBytes, newBytes + bodyBytes);
  }
}

function startsWith(value: Uint8Array, list: Uint8Array): boolean {
  // A value has a body after its list.
  if (value.length <= list.length) return false;
  for (let i = 0; i < list.length; i++) if (value[i] !== list[i]) return false;
  return true;
}
