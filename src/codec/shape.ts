/**
 * A shape is the names of an object's properties, in order. Objects of one shape are written without
 * their names. A shape that is used often gets functions of its own to read and write them.
 */
import {
  type Builder,
  compileBuilder,
  compileWriter,
  type Fields,
  type FieldWriter,
  type ValueSource,
} from './compile.js';
import { unreadable } from './failures.js';
import * as format from './format.js';
import { Input, viewOf } from './input.js';
import { Output } from './output.js';
import { readText } from './text.js';
import type { TypeCodec } from './types.js';

/** Making a function is slow, so a shape has to be in real use first. */
const USES_BEFORE_COMPILING = 256;
/**
 * A field takes about a kilobyte of code. When a thread has this many, all its functions are dropped.
 * A shape then waits longer for new ones, so that too many busy shapes do not compile without end.
 */
const MAX_COMPILED_FIELDS = 2048;
const FIELDS_PER_FUNCTION = 2;
const BACK_OFF = 4;
/** An object with more names than this is a dictionary. */
export const MAX_SHAPE_NAMES = 256;
export const NO_NUMBER = -1;

let compiled: Shape[] = [];
let compiledFields = 0;

/** An item of a value's list: the shape of an object, or the name of a user's type. */
export class Shape {
  /** What stands for it in this cache. Once given, it never changes. */
  number = NO_NUMBER;
  /** How many values it has been stored in without a number. */
  sightings = 0;
  /** Where the last writer to meet it put it in its list. */
  place = 0;
  /** The user's type of this name, if this cache has one. */
  type: TypeCodec | undefined = undefined;
  private usesNeeded = USES_BEFORE_COMPILING;
  private builds = 0;
  private writes = 0;
  private writer: FieldWriter | undefined = undefined;
  private builder: Builder | undefined = undefined;
  private template: Fields | undefined = undefined;

  constructor(
    /** The bytes that spell it out, as Latin-1 so that they can be the key of a Map. */
    readonly definition: string,
    readonly isType: boolean,
    readonly names: readonly string[],
  ) {}

  /** Counts an object that is to be written, and returns the shape's own writer if it has one. */
  useWriter(): FieldWriter | undefined {
    if (this.writer === undefined && ++this.writes === this.usesNeeded) {
      this.writer = this.compile(compileWriter);
    }
    return this.writer;
  }

  /** Reads a value for each name. */
  build(source: ValueSource): Fields {
    if (this.builder !== undefined) return this.builder(source);
    if (++this.builds === this.usesNeeded) this.builder = this.compile(compileBuilder);
    return this.fill(this.blank(), source);
  }

  /** Has every property as its own already, so that assigning to `__proto__` is like any other. */
  blank(): Fields {
    this.template ??= Object.fromEntries(this.names.map((name) => [name, null]));
    return { ...this.template };
  }

  fill(object: Fields, source: ValueSource): Fields {
    for (const name of this.names) object[name] = source.readValue();
    return object;
  }

  private compile<F>(make: (names: readonly string[]) => F): F {
    const fields = this.names.length + FIELDS_PER_FUNCTION;
    if (compiledFields + fields > MAX_COMPILED_FIELDS) {
      for (const shape of new Set(compiled)) shape.dropFunctions();
      compiled = [];
      compiledFields = 0;
    }
    compiled.push(this);
    compiledFields += fields;
    return make(this.names);
  }

  private dropFunctions(): void {
    this.builder = this.writer = undefined;
    this.builds = this.writes = 0;
    this.usesNeeded *= BACK_OFF;
  }
}

export function spell(isType: boolean, names: readonly string[]): string {
  const output = new Output(Buffer.allocUnsafe(256));
  output.writeByte(isType ? format.TYPE_DEFINITION : format.SHAPE_DEFINITION);
  for (const name of names) output.writeString(name);
  return readText(output.bytes, 0, output.at, false);
}

export function parse(definition: string): Shape {
  const bytes = Buffer.from(definition, 'latin1');
  const input = new Input().open(bytes, 0, bytes.length, viewOf(bytes));
  const kind = input.readByte();
  const names: string[] = [];
  while (input.at < input.end && names.length < MAX_SHAPE_NAMES) names.push(input.readString());
  const isType = kind === format.TYPE_DEFINITION && names.length === 1;
  if (input.at < input.end || !(isType || kind === format.SHAPE_DEFINITION)) throw unreadable();
  return new Shape(definition, isType, names);
}
