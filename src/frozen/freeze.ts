/**
 * Freezes a value in depth, and estimates the heap that it takes. The sizes are V8's on a 64-bit
 * machine. Where V8 has a choice of layouts, which a program cannot see, they are those of the larger.
 */
import { types } from 'node:util';
import { isWide } from '../codec/text.js';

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
const BINARY_BYTES = 300;
const DATE_BYTES = 112;
/** An error's stack, or a regular expression's compiled code. */
const OPAQUE_BYTES = 1024;
/** What the private fields of a user's class are taken to hold, for each byte that was stored. */
const PRIVATE_BYTES_PER_STORED_BYTE = 8;

export interface Footprint {
  readonly bytes: number;
  /** The lists of names of its objects, each with the bytes that V8 spends on it once. */
  readonly shapes: ReadonlyMap<string, number>;
}

/** Whether an object is an instance of one of the user's `types`, whose methods may write to it. */
export type IsRegistered = (object: object) => boolean;

/** `storedBytes` is the value's size in the log. It stands for memory that the walk cannot see. */
export function freeze(value: unknown, storedBytes: number, isRegistered: IsRegistered): Footprint {
  const walk = new Walk(isRegistered);
  if (typeof value === 'string') walk.bytes = STRING_BYTES + (isWide(value) ? 2 : 1) * value.length;
  else walk.run(value);
  if (walk.hasInstances) walk.bytes += PRIVATE_BYTES_PER_STORED_BYTE * storedBytes;
  return walk;
}

/** Keeps its own stack, since a user's codec may return a value of any depth. */
class Walk implements Footprint {
  bytes = 0;
  hasInstances = false;
  readonly shapes = new Map<string, number>();

  private readonly seen = new Set<object>();
  private readonly pending: object[] = [];
  /** What registered instances hold. It is measured last, and not frozen. */
  private readonly instances: object[] = [];
  private isFreezing = true;
  /** The last list seen with each first name. Most objects repeat it. */
  private readonly lastNames = new Map<string, string[]>();

  constructor(private readonly isRegistered: IsRegistered) {}

  run(value: unknown): void {
    const { pending } = this;
    this.add(value);
    while (pending.length > 0) this.visit(pending.pop()!);
    this.isFreezing = false;
    for (const instance of this.instances) this.visit(instance);
    while (pending.length > 0) this.visit(pending.pop()!);
  }

  private add(value: unknown): void {
    if (typeof value === 'string') {
      // It may be cut from a longer string of two-byte characters.
      this.bytes += STRING_BYTES + 2 * value.length;
    } else if (typeof value === 'number') {
      this.bytes += NUMBER_BYTES;
    } else if (typeof value === 'bigint') {
      this.bytes += 24 + value.toString(16).length / 2;
    } else if (typeof value === 'object' && value !== null && !this.seen.has(value)) {
      this.seen.add(value);
      this.pending.push(value);
    }
  }

  private visit(object: object): void {
    if (Array.isArray(object) && Object.getPrototypeOf(object) === Array.prototype) {
      this.visitArray(object);
    } else if (Object.getPrototypeOf(object) === Object.prototype) {
      this.visitFields(object);
    } else if (this.isFreezing && this.isRegistered(object)) {
      this.instances.push(object);
      return;
    } else if (!this.visitOther(object)) {
      return;
    }
    if (this.isFreezing) Object.freeze(object);
  }

  private visitArray(array: unknown[]): void {
    const items = Object.values(array);
    if (items.length !== array.length) return this.visitFields(array);
    this.bytes += ARRAY_BYTES + ELEMENT_BYTES * items.length;
    for (const item of items) this.add(item);
  }

  private visitFields(object: object): void {
    const names = Object.keys(object);
    const isTable = names.length > MAX_FAST_NAMES;
    this.bytes += OBJECT_BYTES + names.length * (isTable ? TABLE_ROW_BYTES : FIELD_BYTES);
    for (const name of names) this.add((object as Record<string, unknown>)[name]);
    if (Array.isArray(object)) this.addHoles(object.length, names.length);
    else if (names.length > 0 && Number(names[0]) >= 0) {
      this.addHoles(Number(names.findLast((name) => Number(name) >= 0)), names.length);
    }
    if (names.length > 0) this.addShape(names);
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

  /** Returns whether it can be frozen. */
  private visitOther(object: object): boolean {
    if (types.isDate(object)) {
      this.bytes += DATE_BYTES;
    } else if (ArrayBuffer.isView(object)) {
      this.bytes += BINARY_BYTES;
      this.add(object.buffer);
    } else if (types.isAnyArrayBuffer(object)) {
      this.bytes += BINARY_BYTES + object.byteLength;
    } else if (types.isMap(object) || types.isSet(object)) {
      this.bytes += COLLECTION_BYTES + TABLE_ROW_BYTES * object.size;
      for (const item of object.values()) this.add(item);
      if (types.isMap(object)) for (const key of object.keys()) this.add(key);
    } else if (types.isRegExp(object)) {
      this.bytes += OPAQUE_BYTES + 16 * object.source.length;
    } else if (types.isBoxedPrimitive(object)) {
      this.bytes += 4 * OBJECT_BYTES;
      this.add(object.valueOf());
      return true;
    } else if (types.isNativeError(object)) {
      this.bytes += OPAQUE_BYTES;
      for (const part of [object.message, object.stack, object.cause]) this.add(part);
      this.visitFields(object);
      return true;
    } else {
      this.hasInstances = true;
      this.visitFields(object);
      return true;
    }
    return false;
  }
}
