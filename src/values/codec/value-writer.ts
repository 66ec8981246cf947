/**
 * Writes a structured value in one pass. There is no second path for large or odd values, so what
 * becomes of an object never depends on what lies beside it.
 *
 * An object that is met again is written as a reference, and its first tag is marked as shared. The
 * reader then has to remember the marked objects alone, and builds all others the quick way.
 */
import { Scratch } from '../../support/scratch.js';
import { asBuiltInType } from './built-in-types.js';
import * as builtIns from './built-ins.js';
import { Encoded, STRUCTURED } from './encoded.js';
import type { Refusal } from './failures.js';
import * as format from './format.js';
import { Output } from './output.js';
import { ENCODED, type Key, Path } from './path.js';
import { type Form, ShapeList } from './shape-list.js';
import { arrayIndexOf, type ShapeTable } from './shape-table.js';
import type { Shape } from './shape.js';

/** The body starts here. The list is known last, and most lists fit in front without moving the body. */
const BODY_START = 256;

/** The thread's writer, unless it is in use. A getter or `encode` that calls a cache then gets a new one. */
let idle: ValueWriter | undefined;

/** The result borrows a scratch buffer. Given a tenant, new shapes may be numbered on its account. */
export function writeStructured(
  value: unknown,
  table: ShapeTable,
  maxBytes: number,
  form: Form,
  tenantId?: string,
): Encoded | Refusal {
  const writer = idle ?? new ValueWriter(new Scratch());
  idle = undefined;
  try {
    return writer.write(value, table, maxBytes, form, tenantId);
  } finally {
    idle = writer;
  }
}

class ValueWriter extends Output {
  private table: ShapeTable | undefined = undefined;
  private readonly list = new ShapeList();
  private readonly visits = new Visits();
  private form: Form = 'stored';
  private readonly path = new Path();

  write(
    value: unknown,
    table: ShapeTable,
    maxBytes: number,
    form: Form,
    tenantId: string | undefined,
  ): Encoded | Refusal {
    this.table = table;
    this.form = form;
    this.open(BODY_START, maxBytes);
    try {
      this.writeValue(value, 0, 0);
      if (tenantId !== undefined) this.list.sight(table, tenantId);
      return this.prependList(form);
    } catch (error) {
      if (this.refusal === undefined) throw error;
      return this.refusal;
    } finally {
      this.table = this.refusal = undefined;
      this.list.clear();
      this.visits.clear();
      this.path.clear();
    }
  }

  private prependList(form: Form): Encoded {
    const { scratch, at } = this;
    const listBytes = this.list.lengthBytes(form);
    const lengthBytes = listBytes + at - BODY_START;
    if (listBytes > BODY_START) {
      scratch.grow(lengthBytes, at);
      scratch.bytes.copyWithin(listBytes, BODY_START, at);
    }
    const start = Math.max(0, BODY_START - listBytes);
    this.list.write(scratch, start, form);
    const bytes = new Uint8Array(scratch.memory, start, lengthBytes);
    return new Encoded(STRUCTURED, lengthBytes, bytes, scratch);
  }

  writeValue(value: unknown, key: Key, depth: number): void {
    if (typeof value === 'string') return this.writeString(value);
    this.reserve(0);
    if (typeof value === 'number') this.writeNumber(value);
    else if (value === null) this.writeByte(format.NULL);
    else if (typeof value === 'object') this.writeOnce(value, key, depth);
    else if (typeof value === 'boolean') this.writeByte(value ? format.TRUE : format.FALSE);
    else if (value === undefined) this.writeByte(format.UNDEFINED);
    else if (typeof value === 'bigint') this.writeBigInt(value);
    else throw this.path.unsupported(value, depth, key);
  }

  private writeOnce(object: object, key: Key, depth: number): void {
    const first = this.visits.visit(object, this.at);
    if (first === FIRST_VISIT) return this.writeObject(object, key, depth);
    if (this.table!.hasTypes) this.path.checkRepeat(object, key, depth);
    this.bytes[first] |= format.SHARED;
    this.writeTagged(format.REFERENCE, first - BODY_START);
  }

  private writeObject(object: object, key: Key, depth: number): void {
    if (depth === format.MAX_DEPTH) this.refuse('value-too-deep');
    this.path.enter(object, key, depth++);
    const table = this.table!;
    const type = table.hasTypes ? table.typeOf(object) : undefined;
    if (type !== undefined) this.writeInstance(object, type, type.type!.encode(object), depth);
    else if (Array.isArray(object)) this.writeArray(object, depth);
    else if (builtIns.isOrdinary(object) && Object.getPrototypeOf(object) === Object.prototype)
      this.writeFields(object, depth);
    else this.writeOther(object, depth);
  }

  private writeFields(object: object, depth: number): void {
    const names = Object.keys(object);
    // The portable form of a value does not depend on what the cache has seen before.
    const shape = this.table!.ofNames(names, this.form === 'portable');
    if (shape === undefined) return this.writeProperties(object, names, depth);
    if (shape.useWriter()?.(this, shape, object, depth)) return;
    const values = valuesOf(object, names);
    if (values.length !== names.length) return this.writeProperties(object, names, depth);
    this.writeShape(shape);
    for (let i = 0; i < values.length; i++) this.writeValue(values[i], names[i], depth);
  }

  writeShape(shape: Shape): void {
    this.writeTagged(format.OBJECT, this.list.placeOf(shape));
  }

  /** Takes out all the values first, since a getter may delete a later property. */
  private writeProperties(object: object, names: readonly string[], depth: number): void {
    this.checkRoom(2 * names.length);
    const present: string[] = [];
    const values = lookUp(object, names, present);
    this.writeTagged(format.PROPERTIES, values.length);
    for (let i = 0; i < values.length; i++) {
      this.writeKey(present[i]);
      this.writeValue(values[i], present[i], depth);
    }
  }

  private writeKey(name: string): void {
    this.writeValue(arrayIndexOf(name) ?? name, 0, 0);
  }

  private writeArray(array: unknown[], depth: number): void {
    if (hasMoreItemsThan(array, this.roomBytes)) this.refuse('entry-too-large');
    const items = regularItemsOf(array);
    if (items === undefined) return this.writeIrregular(array, depth);
    const { length } = items;
    this.writeTagged(format.ARRAY, length);
    for (let i = 0; i < length; i++) this.writeValue(items[i], i, depth);
  }

  private writeIrregular(array: unknown[], depth: number): void {
    const names = Object.keys(array);
    let count = 0;
    while (count < names.length && arrayIndexOf(names[count]) === count) count++;
    this.writeTagged(format.IRREGULAR_ARRAY, array.length);
    this.writeUint(count);
    for (let i = 0; i < count; i++) this.writeValue(array[i], i, depth);
    this.reserve(0);
    this.writeUint(names.length - count);
    for (const name of names.slice(count)) {
      this.writeKey(name);
      this.writeValue(Reflect.get(array, name), name, depth);
    }
  }

  private writeInstance(instance: object, shape: Shape, data: unknown, depth: number): void {
    this.writeTagged(format.INSTANCE, this.list.placeOf(shape));
    this.reserve(0);
    // `encode` may hand out one buffer again and again, so its result is never taken for an earlier one.
    const isOtherObject = typeof data === 'object' && data !== null && data !== instance;
    if (isOtherObject) this.writeObject(data, ENCODED, depth);
    else this.writeValue(data, ENCODED, depth);
  }

  private writeOther(object: object, depth: number): void {
    const isOrdinary = builtIns.isOrdinary(object);
    const tag = isOrdinary ? format.OBJECT : builtIns.tagOf(object);
    switch (tag) {
      case undefined:
        throw this.path.unsupported(object, depth - 1);
      case format.DATE:
        return this.writeFloat(tag, Date.prototype.getTime.call(object));
      case format.VIEW:
        return builtIns.writeView(this, object as ArrayBufferView);
      case format.MAP:
      case format.SET:
        return this.writeCollection(tag, object, depth);
      case format.ARRAY_BUFFER:
        return builtIns.writeArrayBuffer(this, object as ArrayBuffer);
      case format.REGEXP:
        return builtIns.writeRegExp(this, object as RegExp);
      case format.BOXED:
        this.writeByte(tag);
        return this.writeValue(builtIns.unbox(object), 0, depth);
      case format.ERROR: {
        const cause = builtIns.writeError(this, object as Error);
        return cause && this.writeValue(cause.value, 'cause', depth);
      }
      default:
        return this.writeUnregistered(object, isOrdinary, depth);
    }
  }

  /** Writes an object that has neither a tag of its own nor a user's type. */
  private writeUnregistered(object: object, isOrdinary: boolean, depth: number): void {
    const table = this.table!;
    const builtIn = asBuiltInType(object);
    if (builtIn !== undefined) {
      return this.writeInstance(object, table.ofBuiltInType(builtIn.type), builtIn.data, depth);
    }
    this.writeFields(object, depth);
    // The check may clone the object, so it waits until the object is known to fit.
    if (!isOrdinary || !builtIns.isPlain(object))
      table.unregistered.check(object, this.path, depth - 1);
  }

  /** Takes out all the contents first, since a getter among them could change the collection. */
  private writeCollection(tag: number, collection: object, depth: number): void {
    const { prototype } = tag === format.MAP ? Map : Set;
    const size = Reflect.get(prototype, 'size', collection);
    this.checkRoom(tag === format.MAP ? 2 * size : size);
    this.writeTagged(tag, size);
    const contents: unknown[] = [];
    (prototype as Map<unknown, unknown>).forEach.call(collection, (value, key) => {
      if (tag === format.MAP) contents.push(key);
      contents.push(value);
    });
    for (let i = 0; i < contents.length; i++) this.writeValue(contents[i], i, depth);
  }
}

/** Up to here, a search of an array is quicker than a Set. */
const MAX_SEARCHED = 48;
/** The arrays serve the next value too, unless they have grown past this. */
const MAX_KEPT = 4096;

const FIRST_VISIT = -1;

class Visits {
  private readonly objects: (object | undefined)[] = [];
  private readonly offsets: number[] = [];
  private count = 0;
  /** Adding to a Set also tells whether the object was new, where a Map would take two calls. */
  private seen: Set<unknown> | undefined = undefined;
  /** Filled in only when an object is met again. */
  private offsetsByObject: Map<unknown, number> | undefined = undefined;

  /** Returns the offset of the object's first visit. If this is the first, it notes `offset`. */
  visit(object: object, offset: number): number {
    const { objects, count, seen } = this;
    if (seen === undefined) {
      for (let i = 0; i < count; i++) if (objects[i] === object) return this.offsets[i];
    } else if (seen.add(object).size === count) {
      return this.offsetOf(object);
    }
    objects[count] = object;
    this.offsets[count] = offset;
    if (++this.count === MAX_SEARCHED) this.seen = new Set(objects.slice(0, MAX_SEARCHED));
    return FIRST_VISIT;
  }

  clear(): void {
    this.seen = this.offsetsByObject = undefined;
    if (this.count > MAX_KEPT) this.count = this.objects.length = this.offsets.length = 0;
    while (this.count > 0) this.objects[--this.count] = undefined;
  }

  private offsetOf(object: object): number {
    const known = (this.offsetsByObject ??= new Map<unknown, number>());
    for (let i = known.size; i < this.count; i++) known.set(this.objects[i], this.offsets[i]);
    return known.get(object)!;
  }
}

/** Up to here, an array's keys are quicker to list than its values. */
const MAX_LISTED_KEYS = 8;
/** An object with this many names is a hash table, all of whose names `Object.values` would sort again. */
const MIN_TABLE_NAMES = 128;

/** Takes the object's `Object.keys`. There are fewer values than names if a getter deletes a property. */
function valuesOf(object: object, names: readonly string[]): unknown[] {
  return names.length < MIN_TABLE_NAMES ? Object.values(object) : lookUp(object, names, []);
}

/** The values of those names that the object still has, which it adds to `present`. */
function lookUp(object: object, names: readonly string[], present: string[]): unknown[] {
  const values: unknown[] = [];
  for (const name of names) {
    const value = (object as Record<string, unknown>)[name];
    if (value !== undefined || name in object) present[values.push(value) - 1] = name;
  }
  return values;
}

const SAMPLED_INDEXES = 256;
/** Below this share of its length, an array's items are quicker to list than to count by index. */
const MIN_DENSITY = 1 / 16;
const GOLDEN_RATIO = 0.6180339887;

/**
 * Whether an array surely has more than `limit` items, found without copying any. Its length does not
 * tell, since holes take no room. A sample only decides whether it is dense enough to count.
 */
function hasMoreItemsThan(array: unknown[], limit: number): boolean {
  const { length } = array;
  if (length <= limit) return false;
  let sampled = 0;
  for (let i = 0; i < SAMPLED_INDEXES; i++) {
    if (Math.floor(((i * GOLDEN_RATIO) % 1) * length) in array) sampled++;
  }
  if (sampled < MIN_DENSITY * SAMPLED_INDEXES) return false;
  let count = 0;
  for (let i = 0; i < length && count <= limit; i++) if (i in array) count++;
  return count > limit;
}

/** The items of an array, unless it has holes or named properties. Only a count shows the latter. */
function regularItemsOf(array: unknown[]): unknown[] | undefined {
  const { length } = array;
  if (length <= MAX_LISTED_KEYS) {
    // Indexes are listed first.
    const keys = Object.keys(array);
    return keys.length === length && (length === 0 || keys[length - 1] === `${length - 1}`)
      ? array
      : undefined;
  }
  const items = Object.values(array);
  if (items.length !== length) return undefined;
  // There may be as many holes as named properties. A hole reads as `undefined`, which is quicker to find.
  const mayHaveHoles = Array.prototype.includes.call(array, undefined);
  return mayHaveHoles && items.some((_, i) => !(i in array)) ? undefined : items;
}
