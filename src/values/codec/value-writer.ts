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
    if (typeof value === 'object' && value !== null) return this.writeOnce(value, key, depth);
    this.reserve(0);
    if (typeof value === 'number') this.writeNumber(value);
    else if (value === null) this.writeByte(format.NULL);
    else if (typeof value === 'boolean') this.writeByte(value ? format.TRUE : format.FALSE);
    else if (value === undefined) this.writeByte(format.UNDEFINED);
    else if (typeof value === 'bigint') this.writeBigInt(value);
    else throw this.path.unsupported(value, depth, key);
  }

  /** Writes an object, or a reference if it has been written before. */
  writeOnce(object: object, key: Key, depth: number): void {
    this.reserve(0);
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
    else if (builtIns.isOrdinary(object)) this.writeFields(object, depth);
    else this.writeOther(object, depth);
  }

  /** Writes an object as its properties. */
  private writeFields(object: object, depth: number): void {
    const names = Object.keys(object);
    if (names.length === 1 && names[0] === 'rawJSON' && this.tryBuiltInType(object, depth)) return;
    // The portable form of a value must not depend on what the cache has seen before.
    const shape = this.table!.ofNames(names, this.form === 'portable');
    if (shape?.useWriter()?.(this, shape, object, depth)) return;
    if (shape === undefined) this.writeProperties(object, names, depth);
    else this.writeByLoop(object, shape, names, depth);
    if (Object.getPrototypeOf(object) !== Object.prototype) this.checkClass(object, depth);
  }

  private writeByLoop(object: object, shape: Shape, names: string[], depth: number): void {
    const values = valuesOf(object, names);
    if (values.length !== names.length) return this.writeProperties(object, names, depth);
    this.writeShape(shape);
    for (let i = 0; i < values.length; i++) {
      const value = values[i];
      if (typeof value === 'string') this.writeString(value);
      else this.writeValue(value, names[i], depth);
    }
  }

  /** The check may clone the object, so it comes once the properties are known to fit. */
  checkClass(object: object, depth: number): void {
    if (builtIns.isPlain(object) && builtIns.isOrdinary(object)) return;
    this.table!.unregistered.check(object, this.path, depth - 1);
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
    const tag = builtIns.tagOf(object);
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
        if (this.tryBuiltInType(object, depth)) return;
        this.writeFields(object, depth);
        // One with no class, such as `arguments`, has not been checked yet.
        if (Object.getPrototypeOf(object) === Object.prototype) this.checkClass(object, depth);
    }
  }

  /** Writes a Temporal value or raw JSON, and returns whether the object was one. */
  private tryBuiltInType(object: object, depth: number): boolean {
    const found = asBuiltInType(object);
    if (found === undefined) return false;
    this.writeInstance(object, this.table!.ofBuiltInType(found.type), found.data, depth);
    return true;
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

/** For this many objects, a linear search by `indexOf`, which V8 vectorises, is quicker than a Set. */
const MAX_SEARCHED = 192;
const FIRST_VISIT = -1;

/**
 * The objects of one value that have been written, and at which offsets. Every object is looked up here
 * and few are found, so it is the failed search that has to be quick.
 */
class Visits {
  /** The first objects. It fills from the end, so that `indexOf` can start at `first`. */
  private readonly objects: (object | undefined)[] = Array.from(
    { length: MAX_SEARCHED },
    () => undefined,
  );
  private readonly offsets = new Int32Array(MAX_SEARCHED);
  private first = MAX_SEARCHED;
  private many: ManyVisits | undefined = undefined;

  /** Returns the offset of the object's first visit. If this is the first, it notes `offset`. */
  visit(object: object, offset: number): number {
    const { objects, offsets, first } = this;
    if (first === 0) return (this.many ??= new ManyVisits(objects, offsets)).visit(object, offset);
    const found = objects.indexOf(object, first);
    if (found >= 0) return offsets[found];
    this.first = first - 1;
    objects[first - 1] = object;
    offsets[first - 1] = offset;
    return FIRST_VISIT;
  }

  clear(): void {
    this.many = undefined;
    for (let i = this.first; i < MAX_SEARCHED; i++) this.objects[i] = undefined;
    this.first = MAX_SEARCHED;
  }
}

/** Takes over from `Visits` in a large value. Adding to a Set tells if an object is new in one call. */
class ManyVisits {
  private readonly seen: Set<unknown>;
  /** In the order of `seen`. */
  private readonly offsets: number[] = [];
  /** Catches up with `seen` only when an object is met again. */
  private readonly offsetsByObject = new Map<unknown, number>();
  private unmapped: Iterator<unknown> | undefined = undefined;

  constructor(objects: readonly unknown[], offsets: Int32Array) {
    this.seen = new Set(objects);
    for (let i = 0; i < offsets.length; i++) this.offsets.push(offsets[i]);
  }

  visit(object: object, offset: number): number {
    const { offsets, offsetsByObject } = this;
    if (this.seen.add(object).size > offsets.length) {
      offsets.push(offset);
      return FIRST_VISIT;
    }
    this.unmapped ??= this.seen.values();
    for (let i = offsetsByObject.size; i < offsets.length; i++)
      offsetsByObject.set(this.unmapped.next().value, offsets[i]);
    return offsetsByObject.get(object)!;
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
