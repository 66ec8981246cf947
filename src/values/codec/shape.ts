/**
 * A shape is the names of an object's properties, in order. Objects of one shape are written without
 * their names. Its definition is the bytes that spell the names out.
 *
 * Most shapes are read and written by loops. The busiest get generated functions, which are several
 * times as quick once V8 has optimised them, and slower than the loops before that.
 */
import { Scratch } from '../../support/scratch.js';
import { unreadable } from './failures.js';
import * as format from './format.js';
import {
  type CodeBudget,
  CodeSlot,
  type Fields,
  generateReader,
  generateWriter,
  MAX_FIELDS_IN_LINE,
  type Read,
  type ValueSource,
  type Write,
} from './generate.js';
import { Input, viewOf } from './input.js';
import { Output } from './output.js';
import { readText } from './text.js';
import type { TypeCodec } from './types.js';

export const NO_NUMBER = -1;
export const READS_BEFORE_GENERATING = 1024;
/** Generated code gains less in writing than in reading, so it takes longer to pay for itself. */
export const WRITES_BEFORE_GENERATING = 4096;
/** V8 turns an object that is given more names than this into a hash table, unless it knows their layout. */
const MAX_NAMES_WITHOUT_LAYOUT = 16;

const SHAPE_BYTES = 400;
const NAME_BYTES = 32;
const LAYOUT_BYTES_PER_NAME = 120;

/** An item of a value's shape list: the shape of an object, or the name of a type. */
export class Shape {
  /** The number that stands for this shape in its cache's entries. Once given, it never changes. */
  number = NO_NUMBER;
  /** How many values have been stored with this shape while it had no number. */
  sightings = 0;
  /** This shape's index in the shape list of the value being written. */
  place = 0;
  /** The type of this name, if this cache has one. */
  type: TypeCodec | undefined = undefined;
  private readonly reader: CodeSlot<Read>;
  private readonly writer: CodeSlot<Write>;
  /** Whether assignment adds each of the names, rather than running an inherited setter. */
  private isAssignable: boolean | undefined = undefined;
  /** An object that keeps V8's layout (hidden class) for the names alive. */
  private layout: Fields | undefined = undefined;

  constructor(
    readonly names: readonly string[],
    readonly isType: boolean,
    /** As Latin-1, since a string takes less memory than a Buffer. */
    readonly definition: string,
    readonly hash: number,
    private readonly budget: CodeBudget,
  ) {
    this.reader = new CodeSlot(names.length, budget);
    this.writer = new CodeSlot(names.length, budget);
  }

  /** About how much heap the shape takes, without its generated code. */
  get heapBytes(): number {
    const { length } = this.names;
    const layoutBytes = length > MAX_NAMES_WITHOUT_LAYOUT ? LAYOUT_BYTES_PER_NAME * length : 0;
    return SHAPE_BYTES + NAME_BYTES * length + layoutBytes + 2 * this.definition.length;
  }

  /** Reads a value for each name, into a new object. */
  build(source: ValueSource): Fields {
    const { reader } = this;
    reader.uses++;
    return reader.generated !== undefined ? reader.generated(source) : this.buildByLoop(source);
  }

  /** Reads a value for each name, into `object`. */
  fill(object: Fields, source: ValueSource): Fields {
    const { names } = this;
    if ((this.isAssignable ??= !names.some(isInherited))) {
      for (let i = 0; i < names.length; i++) object[names[i]] = source.readValue();
    } else {
      for (const name of names) addProperty(object, name, source.readValue());
    }
    return object;
  }

  /** Counts an object that is to be written, and returns the shape's own function if it has one. */
  useWriter(): Write | undefined {
    const { writer } = this;
    writer.uses++;
    if (writer.generated !== undefined || this.names.length > MAX_FIELDS_IN_LINE)
      return writer.generated;
    this.budget.clock++;
    if (writer.uses >= WRITES_BEFORE_GENERATING) this.askForWriter();
    return undefined;
  }

  private buildByLoop(source: ValueSource): Fields {
    const { names, reader } = this;
    this.budget.clock++;
    if (names.length > MAX_NAMES_WITHOUT_LAYOUT && reader.uses > 1) this.layout ??= blank(names);
    const object = this.fill({}, source);
    if (reader.uses >= READS_BEFORE_GENERATING) this.askForReader(object);
    return object;
  }

  private askForReader(sample: Fields): void {
    this.budget.request(this.reader, () => generateReader(this.names, sample));
  }

  private askForWriter(): void {
    this.budget.request(this.writer, () => generateWriter(this.names));
  }
}

let speller: Output | undefined;

/** Makes the shape that has these names. */
export function spell(names: readonly string[], isType: boolean, budget: CodeBudget): Shape {
  const output = (speller ??= new Output(new Scratch())).open(0, Infinity);
  output.writeByte(isType ? format.TYPE_DEFINITION : format.SHAPE_DEFINITION);
  for (const name of names) output.writeString(name);
  const { bytes, view, at } = output;
  return new Shape(names, isType, readText(bytes, 0, at, false), hashOf(view, 0, at), budget);
}

/** Makes the shape that has this definition. */
export function parse(definition: string, budget: CodeBudget): Shape {
  const bytes = Buffer.from(definition, 'latin1');
  const input = new Input().open(bytes, 0, bytes.length, viewOf(bytes));
  const kind = input.readByte();
  const names: string[] = [];
  while (input.at < input.end && names.length < format.MAX_SHAPE_NAMES)
    names.push(input.readString());
  const isType = kind === format.TYPE_DEFINITION && names.length === 1;
  if (input.at < input.end || !(isType || kind === format.SHAPE_DEFINITION)) throw unreadable();
  return new Shape(names, isType, definition, hashOf(input.view, 0, input.end), budget);
}

/** Hashes a definition a word at a time, where V8 would go by bytes. A collision only costs a second parse. */
export function hashOf(view: DataView, at: number, end: number): number {
  let hash = 0;
  for (; at + 4 <= end; at += 4) hash = mix(hash, view.getInt32(at, true));
  for (; at < end; at++) hash = mix(hash, view.getUint8(at));
  return hash >> 1;
}

export function mix(hash: number, word: number): number {
  return Math.imul(((hash << 13) | (hash >>> 19)) ^ word, 0x9e3779b1);
}

function blank(names: readonly string[]): Fields {
  return Object.fromEntries(names.map((name) => [name, null]));
}

/** Adds a property to a plain object, even one named `__proto__`. */
export function addProperty(object: Fields, key: string | number, value: unknown): void {
  if (typeof key === 'number') object[key] = value;
  else if (isInherited(key)) define(object, key, value, true);
  else object[key] = value;
}

export function define(
  object: object,
  key: PropertyKey,
  value: unknown,
  enumerable: boolean,
): void {
  Object.defineProperty(object, key, { value, enumerable, writable: true, configurable: true });
}

/** Far quicker than `in` for a string that has not been a name before. */
function isInherited(name: string): boolean {
  return Object.prototype.hasOwnProperty.call(Object.prototype, name);
}
