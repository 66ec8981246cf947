/**
 * Freezes a value in depth, and estimates the heap that it takes. The sizes are V8's on a 64-bit
 * machine. Where V8 has a choice of layouts, which a program cannot see, they are those of the larger.
 *
 * Only what the cache made is frozen. What a user's `decode` returned may be shared with the rest of
 * the program, so it is only measured. A `codec` makes the whole value, so its plain data is copied.
 */
import { types } from 'node:util';
import { temporalTypeOf } from '../codec/built-in-types.js';
import { isWide } from '../codec/text.js';
import { isForeign } from '../codec/value-reader.js';

const OBJECT_BYTES = 56;
const FIELD_BYTES = 8;
/** An object with more names than this may be a hash table. */
const MAX_FAST_NAMES = 16;
const TABLE_ROW_BYTES = 64;
/** For each name of a shape: a hidden class, a descriptor and the name itself. */
const SHAPE_NAME_BYTES = 160;
const ARRAY_BYTES = 128;
const ELEMENT_BYTES = 12;
/** V8 may give whole-number names a plain array with this many holes, and more for each name. */
const MAX_HOLES = 5000;
const STRING_BYTES = 32;
const NUMBER_BYTES = 16;
const COLLECTION_BYTES = 200;
const VIEW_BYTES = 104;
const ARRAY_BUFFER_BYTES = 160;
const DATE_BYTES = 112;
/** A Temporal value keeps its fields outside the heap. This covers both parts. */
const TEMPORAL_BYTES = 400;
/** An error's stack, or a regular expression's compiled code. */
const OPAQUE_BYTES = 1024;
/** Stored bytes that no visible property explains are assumed to be in private fields, at this rate. */
const PRIVATE_BYTES_PER_STORED_BYTE = 4;

type Fields = Record<string, unknown>;

export interface Footprint {
  readonly bytes: number;
  /** The lists of names of its objects, each with the bytes that V8 spends on it once. */
  readonly shapes: ReadonlyMap<string, number>;
}

/** Foreign objects that a walk has measured. One that a later walk meets is shared, so it is not charged again. */
const measured = new WeakSet<object>();

/** `storedBytes` is the value's size in the log. It stands for memory that the walk cannot see. */
export function freeze(
  value: unknown,
  storedBytes: number,
  isFromCodec: boolean,
): Footprint & { readonly value: unknown } {
  const walk = new Walk(isFromCodec);
  walk.run(value, storedBytes);
  return walk;
}

/** Keeps its own stack, since a user's codec may return a value of any depth. */
class Walk implements Footprint {
  value: unknown = undefined;
  bytes = 0;
  readonly shapes = new Map<string, number>();

  /** About how many stored bytes the parts that were seen came from. */
  private explainedBytes = 0;
  private hasInstances = false;
  /** Each object met, and what takes its place in the result. */
  private readonly seen = new Map<object, object>();
  private readonly own: object[] = [];
  private readonly foreign: object[] = [];
  private isInForeign = false;
  /** The last list seen with each first name. Most objects repeat it. */
  private readonly lastNames = new Map<string, string[]>();

  constructor(private readonly isFromCodec: boolean) {}

  run(value: unknown, storedBytes: number): void {
    const { own, foreign } = this;
    this.value = this.add(value);
    if (typeof value === 'string' && !isWide(value)) this.bytes -= value.length;
    while (own.length > 0) this.visit(own.pop()!);
    this.isInForeign = true;
    while (foreign.length > 0) this.visit(foreign.pop()!);
    if (!this.hasInstances) return;
    this.bytes += PRIVATE_BYTES_PER_STORED_BYTE * Math.max(0, storedBytes - this.explainedBytes);
  }

  /** Returns what the result holds in place of `value`. */
  private add(value: unknown): unknown {
    this.explainedBytes += 2;
    if (typeof value === 'string') {
      // It may be cut from a longer string of two-byte characters.
      this.bytes += STRING_BYTES + 2 * value.length;
      this.explainedBytes += value.length;
    } else if (typeof value === 'number') {
      this.bytes += NUMBER_BYTES;
      if ((value | 0) !== value) this.explainedBytes += 7;
    } else if (typeof value === 'bigint') {
      this.bytes += 24 + value.toString(16).length / 2;
    } else if (typeof value === 'object' && value !== null) {
      return this.seen.get(value) ?? this.addObject(value);
    }
    return value;
  }

  private addObject(object: object): object {
    const own = this.isInForeign ? undefined : this.adopt(object);
    this.seen.set(object, own ?? object);
    if (own !== undefined) this.own.push(own);
    else if (!measured.has(object)) this.foreign.push(object);
    return own ?? object;
  }

  /** The object itself or a copy of it, if that is the cache's own. */
  private adopt(object: object): object | undefined {
    if (!isForeign(object)) return this.isFromCodec ? copyOf(object) : object;
    if (Object.getPrototypeOf(object) !== Buffer.prototype) return undefined;
    // Node cuts a small Buffer from a pool, all of which it would keep alive.
    const bytes = object as Buffer;
    if (bytes.length === bytes.buffer.byteLength) return undefined;
    return Buffer.from(new Uint8Array(bytes).buffer);
  }

  private visit(object: object): void {
    const prototype: unknown = Object.getPrototypeOf(object);
    if (this.isInForeign) measured.add(object);
    if (prototype === Array.prototype && Array.isArray(object)) this.visitArray(object);
    else if (prototype === Object.prototype) this.visitFields(object);
    else if (!this.visitOther(object)) return;
    if (!this.isInForeign) Object.freeze(object);
  }

  private visitArray(array: unknown[]): void {
    if (Object.values(array).length !== array.length) return this.visitFields(array);
    this.bytes += ARRAY_BYTES + ELEMENT_BYTES * array.length;
    for (let i = 0; i < array.length; i++) this.visitProperty(array, i);
  }

  private visitFields(object: object): void {
    const names = Object.keys(object);
    const isTable = names.length > MAX_FAST_NAMES;
    this.bytes += OBJECT_BYTES + names.length * (isTable ? TABLE_ROW_BYTES : FIELD_BYTES);
    for (const name of names) this.visitProperty(object, name);
    if (Array.isArray(object)) this.addHoles(object.length, names.length);
    else if (names.length > 0 && Number(names[0]) >= 0) {
      this.addHoles(Number(names.findLast((name) => Number(name) >= 0)), names.length);
    }
    if (names.length > 0) this.addShape(names);
  }

  private visitProperty(object: object, key: string | number): void {
    const value = (object as Fields)[key];
    const kept = this.add(value);
    if (!this.isInForeign && !Object.is(kept, value)) (object as Fields)[key] = kept;
  }

  private visitCollection(collection: Map<unknown, unknown> | Set<unknown>): void {
    const isMap = types.isMap(collection);
    this.bytes += COLLECTION_BYTES + TABLE_ROW_BYTES * collection.size;
    const entries = Array.from(collection.entries(), ([key, value]) => [
      isMap ? this.add(key) : undefined,
      this.add(value),
    ]);
    if (this.isInForeign) return;
    collection.clear();
    for (const [key, value] of entries) {
      if (isMap) collection.set(key, value);
      else collection.add(value);
    }
  }

  private addHoles(length: number, count: number): void {
    this.bytes += 2 * ARRAY_BYTES + ELEMENT_BYTES * Math.min(length, MAX_HOLES + 32 * count);
  }

  private addShape(names: string[]): void {
    const last = this.lastNames.get(names[0]);
    if (last?.length === names.length && last.every((name, i) => name === names[i])) return;
    this.lastNames.set(names[0], names);
    const shape = names.join();
    this.shapes.set(shape, SHAPE_NAME_BYTES * (names.length + 1) + 4 * shape.length);
  }

  /** Measures an object that is neither plain nor an array. Returns whether it can be frozen. */
  private visitOther(object: object): boolean {
    if (types.isDate(object)) {
      this.bytes += DATE_BYTES;
      this.explainedBytes += 7;
    } else if (ArrayBuffer.isView(object)) {
      // The rest of a longer buffer is a pool's, or is shared with other views.
      this.bytes += VIEW_BYTES + ARRAY_BUFFER_BYTES + object.byteLength;
      this.explainedBytes += object.byteLength;
    } else if (types.isAnyArrayBuffer(object)) {
      this.bytes += ARRAY_BUFFER_BYTES + object.byteLength;
      this.explainedBytes += object.byteLength;
    } else if (types.isMap(object) || types.isSet(object)) {
      this.visitCollection(object);
    } else if (types.isRegExp(object)) {
      this.bytes += OPAQUE_BYTES + 16 * object.source.length;
    } else if (types.isBoxedPrimitive(object)) {
      this.bytes += 4 * OBJECT_BYTES;
      this.add(object.valueOf());
      return true;
    } else if (types.isNativeError(object)) {
      this.bytes += OPAQUE_BYTES;
      for (const key of ['message', 'stack', 'cause']) this.visitProperty(object, key);
      this.visitFields(object);
      return true;
    } else if (temporalTypeOf(object) !== undefined) {
      this.bytes += TEMPORAL_BYTES;
    } else {
      this.hasInstances = true;
      this.visitFields(object);
    }
    return false;
  }
}

/** A shallow copy, if the object is plain data. */
function copyOf(object: object): object | undefined {
  if (types.isMap(object)) return new Map(object);
  if (types.isSet(object)) return new Set(object);
  if (Array.isArray(object))
    return Object.assign(object.slice(0, 0), object, { length: object.length });
  if (Object.getPrototypeOf(object) !== Object.prototype) return undefined;
  return Object.getOwnPropertyNames(object).length === Object.keys(object).length
    ? { ...object }
    : undefined;
}
