/**
 * Reads a structured value. The same code reads the log and bytes from outside, so it trusts nothing:
 * its time and memory are bounded by the length of the input, whatever the counts in it claim.
 */
import { Scratch } from '../../support/scratch.js';
import * as builtIns from './built-ins.js';
import { unreadable } from './failures.js';
import * as format from './format.js';
import type { Fields } from './generate.js';
import { Input } from './input.js';
import { type Form, ShapeList } from './shape-list.js';
import type { ShapeTable } from './shape-table.js';
import { addProperty, define, type Shape } from './shape.js';

const MAX_ARRAY_LENGTH = 2 ** 32 - 1;
/** In place of an offset, for an object that nothing refers to. */
const UNSHARED = -1;

/** By tag. */
const CONSTANTS = [undefined, null, false, true];

/** The thread's reader, unless it is in use. A type's `decode` that calls a cache then gets a new one. */
let idle: ValueReader | undefined;

/** `view` covers the same memory as `bytes`. The result shares none with them. */
export function readStructured(
  bytes: Buffer,
  view: DataView,
  start: number,
  end: number,
  table: ShapeTable,
  form: Form,
): unknown {
  const reader = idle ?? new ValueReader();
  idle = undefined;
  try {
    return reader.open(bytes, start, end, view).read(table, form);
  } finally {
    reader.close();
    idle = reader;
  }
}

class ValueReader extends Input {
  private readonly list = new ShapeList();
  private copy: Scratch | undefined = undefined;
  private bodyStart = 0;
  private depth = 0;
  /** Each item of an array takes a byte at least, so all arrays together can claim only so many. */
  private itemsLeft = 0;
  private shared: Map<number, unknown> | undefined = undefined;

  read(table: ShapeTable, form: Form): unknown {
    this.list.read(this, table, form);
    if (this.list.hasTypes) {
      this.list.checkTypes();
      this.takeCopy();
    }
    this.bodyStart = this.at;
    this.depth = 0;
    this.itemsLeft = this.end - this.at;
    const value = this.readValue();
    if (this.at !== this.end) throw unreadable();
    return value;
  }

  override close(): void {
    super.close();
    this.list.clear();
    this.shared = undefined;
  }

  /**
   * For speed, reading a tag does not check `end`. An overrun is caught by the next field that has a
   * length, or by the final check in `read`.
   */
  readValue(): unknown {
    const at = this.at + 1;
    const tag = this.bytes[at - 1];
    this.at = at;
    if (tag >= format.SHORT_TEXT) return this.readLatin1(tag - format.SHORT_TEXT);
    if (tag >= format.SMALL_NUMBER) return tag - format.SMALL_NUMBER;
    if (tag >= format.OBJECT) return this.readNested(tag);
    if (tag === format.POSITIVE) return this.readLongUint();
    if (tag === format.NEGATIVE) return 0 - this.readLongUint();
    if (tag <= format.TRUE) return CONSTANTS[tag];
    return tag === format.FLOAT ? this.readFloat() : this.readRare(tag);
  }

  readNested(tag: number): unknown {
    if (this.depth++ === format.MAX_DEPTH) throw unreadable();
    let object: unknown;
    if (tag === format.OBJECT) object = this.readShape(false).build(this);
    else if (tag === format.ARRAY) object = this.readItems(UNSHARED);
    else if (tag & format.SHARED) object = this.readObject(tag - format.SHARED, this.at - 1);
    else object = this.readObject(tag, UNSHARED);
    this.depth--;
    return object;
  }

  /** A type's `decode` may write to the cache, and so to the memory that is being read. */
  private takeCopy(): void {
    const { bytes, view } = (this.copy ??= new Scratch()).lend(this.end - this.at);
    this.open(bytes, 0, this.bytes.copy(bytes, 0, this.at, this.end), view);
  }

  private readRare(tag: number): unknown {
    switch (tag) {
      case format.BIGINT:
        return this.view.getBigInt64(this.skip(8), true);
      case format.HUGE_POSITIVE:
        return builtIns.readHugeBigInt(this);
      case format.HUGE_NEGATIVE:
        return -builtIns.readHugeBigInt(this);
      case format.REFERENCE:
        return this.readReference();
      default:
        return this.readString(tag);
    }
  }

  /** A container is registered under its offset before its contents are read, since they may refer to it. */
  private readObject(tag: number, offset: number): unknown {
    switch (tag) {
      case format.ARRAY:
        return this.readItems(offset);
      case format.OBJECT:
        return this.readShape(false).fill(this.share(offset, {}), this);
      case format.PROPERTIES:
        return this.readProperties(this.share(offset, {}));
      case format.IRREGULAR_ARRAY:
        return this.readIrregular(offset);
      case format.MAP: {
        const map = this.share(offset, new Map());
        for (let n = this.readUint(); n > 0; n--) map.set(this.readValue(), this.readValue());
        return map;
      }
      case format.SET: {
        const set = this.share(offset, new Set());
        for (let n = this.readUint(); n > 0; n--) set.add(this.readValue());
        return set;
      }
      case format.ERROR:
        return this.readError(offset);
      default:
        return this.share(offset, this.readWhole(tag));
    }
  }

  /** Reads an object that exists only once all of it has been read. */
  private readWhole(tag: number): unknown {
    switch (tag) {
      case format.DATE:
        return new Date(this.readFloat());
      case format.VIEW:
        return builtIns.readView(this);
      case format.INSTANCE:
        return markForeign(this.readShape(true).type!.decode(this.readValue()));
      case format.ARRAY_BUFFER:
        return builtIns.readArrayBuffer(this, this.readValue());
      case format.REGEXP:
        return builtIns.readRegExp(this);
      case format.BOXED:
        return Object(this.readValue());
      default:
        throw unreadable();
    }
  }

  private readShape(isType: boolean): Shape {
    const shape = this.list.shapes[this.readUint()];
    if (shape === undefined || shape.isType !== isType) throw unreadable();
    return shape;
  }

  private readItems(offset: number): unknown[] {
    const count = this.readUint();
    if ((this.itemsLeft -= count) < 0) throw unreadable();
    const array = this.share(offset, new Array<unknown>(count));
    for (let i = 0; i < count; i++) array[i] = this.readValue();
    return array;
  }

  private readIrregular(offset: number): unknown[] {
    const length = this.readUint();
    const array = this.readItems(offset);
    // A huge length makes V8 keep the array as a hash table, in which holes take no memory.
    if (length > array.length) array.length = MAX_ARRAY_LENGTH;
    for (let left = this.readUint(); left > 0; left--) {
      const key = this.readKey();
      if (key === 'length') throw unreadable();
      define(array, key, this.readValue(), true);
    }
    array.length = length;
    return array;
  }

  private readProperties(object: Fields): Fields {
    for (let n = this.readUint(); n > 0; n--) addProperty(object, this.readKey(), this.readValue());
    return object;
  }

  private readKey(): string | number {
    const key = this.readValue();
    if (typeof key !== 'string' && typeof key !== 'number') throw unreadable();
    return key;
  }

  private readError(offset: number): Error {
    const { error, hasCause } = builtIns.readError(this);
    this.share(offset, error);
    if (hasCause) define(error, 'cause', this.readValue(), false);
    return error;
  }

  private share<T>(offset: number, object: T): T {
    if (offset !== UNSHARED) (this.shared ??= new Map()).set(offset, object);
    return object;
  }

  private readReference(): unknown {
    const offset = this.bodyStart + this.readUint();
    if (!this.shared?.has(offset)) throw unreadable();
    return this.shared.get(offset);
  }
}

const CLASSES = [Object, Array, Map, Set, Number, String, Boolean, BigInt];
/** The prototypes of the objects that the reader makes, and that freezing would change or look inside. */
const PROTOTYPES = new Set<unknown>(
  [...CLASSES, ...format.ERROR_NAMES.map((name) => globalThis[name])].map((made) => made.prototype),
);
/** The foreign objects that have one of those prototypes. Any other is known by its class. */
const marked = new WeakSet<object>();

/** Notes that users' code made `value`, so that the rest of the program may share it. */
export function markForeign<T>(value: T): T {
  if (typeof value === 'object' && value !== null && hasBuiltInClass(value)) marked.add(value);
  return value;
}

/** Whether `getFrozen` must leave this part of a value, and all that it leads to, unfrozen. */
export function isForeign(object: object): boolean {
  return !hasBuiltInClass(object) || marked.has(object);
}

function hasBuiltInClass(object: object): boolean {
  return PROTOTYPES.has(Object.getPrototypeOf(object));
}
