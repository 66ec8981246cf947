/**
 * The shapes that one cache knows. Names are users' text, and may well be data, so all of it is bounded.
 *
 * Some shapes have a number, which saves each entry from spelling them out. Entries and other threads
 * rely on a number, so it is never taken back, and numbers are therefore given with care.
 *
 * The rest are remembered only to save time, in two generations. When the young one is full it becomes
 * the old one, and a shape that is found there joins the young again. So a shape in use is never
 * forgotten. Once a generation has filled, names that come only once get no shape at all.
 */
import { clamp, KiB, MiB } from '../../support/numbers.js';
import type { BuiltInType } from './built-in-types.js';
import { UnregisteredClasses } from './classes.js';
import { unreadable } from './failures.js';
import { MAX_SHAPE_NAMES } from './format.js';
import { CodeBudget, MAX_NAME_LENGTH } from './generate.js';
import type { Input } from './input.js';
import { hashOf, mix, NO_NUMBER, parse, type Shape, spell } from './shape.js';
import { readText, unitAt } from './text.js';
import type { TypeCodec, Types } from './types.js';

/** A short definition is charged this much, so that one budget bounds both bytes and count. */
const LEAST_CHARGE_BYTES = 64;
/** Until this share of the budget is spent, a shape gets a number at once. After that it must recur. */
const OPEN_SHARE = 1 / 8;
/** The sightings that earn a number. They rise from the least to the most as the budget fills. */
const MIN_SIGHTINGS = 3;
const MAX_SIGHTINGS = 2 ** 16;
/** A tenant must leave this many bytes of the budget free for each that it holds. */
const FREE_PER_HELD = 2;
/** A write with a longer tenant id is refused later. The id must not be kept here as a key. */
const MAX_TENANT_ID_LENGTH = 1024;

/** The code budget, in fields of up to 2 KiB each. The least is enough for the widest shape. */
const MIN_CODE_FIELDS = 320;
const MAX_CODE_FIELDS = 4096;
const CAPACITY_BYTES_PER_CODE_FIELD = 32 * KiB;
const NEWCOMER_SLOTS = 4096;
const MAX_INDEX_DIGITS = 10;

export class ShapeTable {
  /** The definitions of all numbered shapes together take no more than this. */
  static readonly MAX_BYTES = 256 * KiB;
  /** Numbers count up from zero, and stay below this. */
  static readonly MAX_COUNT = ShapeTable.MAX_BYTES / LEAST_CHARGE_BYTES;

  /** Called with each new number, before any value uses it. */
  onAdd: ((number: number, definition: Uint8Array) => void) | undefined = undefined;
  readonly hasTypes: boolean;
  readonly unregistered: UnregisteredClasses;

  private readonly byNumber: (Shape | undefined)[] = [];
  /** The shapes that have numbers, and the types, by definition. */
  private readonly kept = new Map<string, Shape>();
  private young = new ShapeIndex();
  private old = new ShapeIndex();
  private youngBytes = 0;
  private generationBytes = 0;
  /** Hashes of the latest lists of names that got no shape. Absent until a generation has filled. */
  private newcomers: Int32Array | undefined = undefined;
  private readonly typesByPrototype = new Map<unknown, Shape>();
  private readonly typesWithTests: Shape[] = [];
  private readonly builtInTypes = new Map<TypeCodec, Shape>();
  private readonly code = new CodeBudget(0);
  /** What the definitions of numbered shapes may be charged in all. */
  private budgetBytes = 0;
  private chargedBytes = 0;
  private readonly chargedBytesByTenant = new Map<string, number>();

  /** With `definitionOf`, it follows another thread's table and gives no numbers of its own. */
  constructor(
    types: Types,
    capacityBytes: number,
    private readonly definitionOf: ((number: number) => Uint8Array) | undefined,
  ) {
    this.resize(capacityBytes);
    for (const [name, type] of Object.entries(types)) {
      const shape = this.addType(name, type);
      if (type.class) this.typesByPrototype.set(type.class.prototype, shape);
      else this.typesWithTests.push(shape);
    }
    this.hasTypes = this.kept.size > 0;
    this.unregistered = new UnregisteredClasses(types);
  }

  /** Sizes the budgets for a capacity. Numbers that have been given stay, since entries use them. */
  resize(capacityBytes: number): void {
    if (this.definitionOf === undefined)
      this.budgetBytes = clamp(capacityBytes / 256, 32 * KiB, ShapeTable.MAX_BYTES);
    this.code.resize(
      clamp(capacityBytes / CAPACITY_BYTES_PER_CODE_FIELD, MIN_CODE_FIELDS, MAX_CODE_FIELDS),
    );
    const generationBytes = clamp(capacityBytes / 64, 256 * KiB, 4 * MiB);
    if (generationBytes > this.generationBytes) this.newcomers = undefined;
    if (generationBytes < this.generationBytes) this.old = new ShapeIndex();
    if (generationBytes < this.youngBytes) [this.young, this.youngBytes] = [new ShapeIndex(), 0];
    this.generationBytes = generationBytes;
  }

  ofBuiltInType(type: BuiltInType): Shape {
    let shape = this.builtInTypes.get(type);
    if (shape === undefined) this.builtInTypes.set(type, (shape = this.addType(type.name, type)));
    return shape;
  }

  /** The type of the object's nearest registered class, or else the first whose test it passes. */
  typeOf(object: object): Shape | undefined {
    let prototype: unknown = Object.getPrototypeOf(object);
    for (; prototype !== null; prototype = Object.getPrototypeOf(prototype)) {
      if (prototype === Object.prototype) break;
      const shape = this.typesByPrototype.get(prototype);
      if (shape !== undefined) return shape;
    }
    for (const shape of this.typesWithTests) if (shape.type!.is!(object)) return shape;
    return undefined;
  }

  /** The shape with these names, unless they look like data. With `isEager`, they need not have recurred. */
  ofNames(names: readonly string[], isEager: boolean): Shape | undefined {
    if (names.length > MAX_SHAPE_NAMES) return undefined;
    return this.young.ofNames(names) ?? this.admit(names, isEager);
  }

  /** Reads a definition of the given length. */
  ofDefinition(input: Input, lengthBytes: number): Shape {
    const start = input.skip(lengthBytes);
    const definition = readText(input.bytes, start, input.at, false);
    const hash = hashOf(input.view, start, input.at);
    return (
      this.young.ofDefinition(definition, hash) ??
      this.remember(
        this.old.ofDefinition(definition, hash) ??
          this.kept.get(definition) ??
          parse(definition, this.code),
      )
    );
  }

  ofNumber(number: number): Shape {
    return this.byNumber[number] ?? this.follow(number);
  }

  /** Notes that a tenant is storing a value with this shape, which may earn the shape a number. */
  sight(shape: Shape, tenantId: string): void {
    if (shape.number !== NO_NUMBER) return;
    const chargeBytes = Math.max(shape.definition.length, LEAST_CHARGE_BYTES);
    const chargedBytes = this.chargedBytes + chargeBytes;
    const isOpen = chargedBytes <= OPEN_SHARE * this.budgetBytes;
    if (++shape.sightings < MIN_SIGHTINGS && !isOpen) return;
    const heldBytes = (this.chargedBytesByTenant.get(tenantId) ?? 0) + chargeBytes;
    const fullness = (chargedBytes + FREE_PER_HELD * heldBytes) / this.budgetBytes;
    // The threshold keeps rising, which leaves room for a shape far busier than those before it.
    if (fullness > 1 || shape.sightings < MAX_SIGHTINGS ** (2 * fullness - 1)) return;
    if (tenantId.length > MAX_TENANT_ID_LENGTH) return;

    const number = this.byNumber.length;
    this.onAdd?.(number, Buffer.from(shape.definition, 'latin1'));
    this.chargedBytes = chargedBytes;
    this.chargedBytesByTenant.set(tenantId, heldBytes);
    this.keep(shape, number);
  }

  private addType(name: string, type: TypeCodec): Shape {
    const spelled = spell([name], true, this.code);
    const shape = this.kept.get(spelled.definition) ?? spelled;
    shape.type ??= type;
    this.kept.set(shape.definition, shape);
    return shape;
  }

  private admit(names: readonly string[], isEager: boolean): Shape | undefined {
    if (names.some(isData)) return undefined;
    const known = this.old.ofNames(names);
    if (known !== undefined) return this.remember(known);
    const isTested = !isEager && this.newcomers !== undefined;
    if (isTested && !this.hasComeBefore(names)) return undefined;
    const shape = spell(names, false, this.code);
    if (isTested) shape.sightings++;
    return this.remember(this.kept.get(shape.definition) ?? shape);
  }

  /** Whether these names were seen lately. It hashes only their ends: a false positive just costs time. */
  private hasComeBefore(names: readonly string[]): boolean {
    let hash = 0;
    for (const name of names) {
      const { length } = name;
      hash = mix(hash, length);
      for (let i = Math.max(0, length - 4); i < length; i++) hash = mix(hash, unitAt(name, i));
    }
    const slot = (hash >>> 16) % NEWCOMER_SLOTS;
    const before = this.newcomers![slot];
    this.newcomers![slot] = hash;
    return before === hash;
  }

  private remember(shape: Shape): Shape {
    const bytes = shape.heapBytes;
    if (bytes > this.generationBytes) return shape;
    if ((this.youngBytes += bytes) > this.generationBytes) {
      [this.old, this.young, this.youngBytes] = [this.young, new ShapeIndex(), bytes];
      this.newcomers ??= new Int32Array(NEWCOMER_SLOTS);
    }
    this.young.add(shape);
    return shape;
  }

  /** Learns a number that the owner's thread has given. */
  private follow(number: number): Shape {
    if (this.definitionOf === undefined) throw unreadable();
    const definition = Buffer.from(this.definitionOf(number)).toString('latin1');
    const shape = this.kept.get(definition) ?? parse(definition, this.code);
    this.keep(shape, number);
    return shape;
  }

  private keep(shape: Shape, number: number): void {
    shape.number = number;
    this.byNumber[number] = shape;
    this.kept.set(shape.definition, shape);
  }
}

/** An array index, such as an id, or a name longer than a field would have. */
function isData(name: string): boolean {
  return name.length > MAX_NAME_LENGTH || arrayIndexOf(name) !== undefined;
}

/** The index that a name spells, if it is one below 2^31. */
export function arrayIndexOf(name: string): number | undefined {
  const first = unitAt(name, 0);
  if (!(first >= 0x30 && first <= 0x39) || name.length > MAX_INDEX_DIGITS) return undefined;
  const index = Number(name);
  return index === (index | 0) && String(index) === name ? index : undefined;
}

interface Fork {
  readonly place: number;
  readonly branches: Map<string, Node>;
  readonly names?: undefined;
}
type Node = Fork | Shape;

/**
 * Finds a shape by its names, for the writer, and by its definition, for the reader.
 *
 * The search by names is a decision tree. Each fork tests the name at one position: the first at which
 * two of its shapes differed. So a search looks up few names, however many the shapes have in common,
 * and then compares the rest with those of the one shape that is left.
 */
class ShapeIndex {
  /** A tree for each count of names. */
  private readonly trees = byCount<Node>();
  /** For each count of names, the shape that was found last, which is tried first. */
  private readonly lastFound = byCount<Shape>();
  private readonly byHash = new Map<number, Shape>();

  ofNames(names: readonly string[]): Shape | undefined {
    const last = this.lastFound[names.length];
    if (last !== undefined && firstDifference(last.names, names) < 0) return last;
    let node = this.trees[names.length];
    while (node !== undefined && node.names === undefined)
      node = node.branches.get(names[node.place]);
    if (node === undefined || firstDifference(node.names, names) >= 0) return undefined;
    return (this.lastFound[names.length] = node);
  }

  ofDefinition(definition: string, hash: number): Shape | undefined {
    const shape = this.byHash.get(hash);
    return shape?.definition === definition ? shape : undefined;
  }

  add(shape: Shape): void {
    const { length } = shape.names;
    this.byHash.set(shape.hash, shape);
    if (!shape.isType) this.trees[length] = withShape(this.trees[length], shape);
  }
}

function byCount<T>(): (T | undefined)[] {
  return new Array<T | undefined>(MAX_SHAPE_NAMES + 1).fill(undefined);
}

function withShape(node: Node | undefined, shape: Shape): Node {
  if (node === undefined) return shape;
  if (node.names === undefined) {
    const name = shape.names[node.place];
    node.branches.set(name, withShape(node.branches.get(name), shape));
    return node;
  }
  const place = firstDifference(node.names, shape.names);
  if (place < 0) return shape;
  return {
    place,
    branches: new Map<string, Node>().set(node.names[place], node).set(shape.names[place], shape),
  };
}

/** `Object.is` finds that two names are the same string without reading either, unlike `===`. */
function firstDifference(some: readonly string[], others: readonly string[]): number {
  for (let i = 0; i < some.length; i++) if (!Object.is(some[i], others[i])) return i;
  return -1;
}
