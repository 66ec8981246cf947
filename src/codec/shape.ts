/**
 * A shape is the names of an object's properties, in order. Objects of one shape are written without
 * their names. A shape that is read often gets a function of its own, and until then fills in a template.
 */
import { type Builder, compile, type Fields, type ValueSource } from './compile.js';
import { unreadable } from './failures.js';
import * as format from './format.js';
import { Input, viewOf } from './input.js';
import { Output } from './output.js';
import { readText } from './text.js';
import type { TypeCodec } from './types.js';

/** Making a function is slow, so a shape has to be in real use first. */
const BUILDS_BEFORE_COMPILING = 64;
/** An object with more names than this is a dictionary. */
export const MAX_SHAPE_NAMES = 256;
export const NO_NUMBER = -1;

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
  private builds = 0;
  private compiled: Builder | undefined = undefined;
  private template: Fields | undefined = undefined;

  constructor(
    /** The bytes that spell it out, as Latin-1 so that they can be the key of a Map. */
    readonly definition: string,
    readonly isType: boolean,
    readonly names: readonly string[],
  ) {}

  /** Reads a value for each name. */
  build(source: ValueSource): Fields {
    if (this.compiled !== undefined) return this.compiled(source);
    if (++this.builds === BUILDS_BEFORE_COMPILING) this.compiled = compile(this.names);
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
