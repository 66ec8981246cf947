/**
 * A shape is the names of an object's properties, in order. Objects of one shape are written without
 * their names, and are read by a function made for the shape: V8 builds an object literal in one step,
 * where it would otherwise look up each name.
 */
import { unreadable } from './failures.js';
import * as format from './format.js';
import { Input } from './input.js';
import { Output } from './output.js';
import { readText } from './text.js';
import type { TypeCodec } from './types.js';

/** Making a function costs about as much as it saves over this many objects. */
const BUILDS_BEFORE_COMPILING = 32;
/** An object with more names than this is a dictionary. */
export const MAX_SHAPE_NAMES = 256;
export const NO_NUMBER = -1;

export type Fields = Record<string, unknown>;

interface ValueSource {
  readValue(): unknown;
}

/** False once the runtime has refused, as under `--disallow-code-generation-from-strings`. */
let canCompile = true;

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
  private compiled: ((source: ValueSource) => Fields) | undefined = undefined;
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
  const input = new Input().open(Buffer.from(definition, 'latin1'), 0, definition.length);
  const kind = input.readByte();
  const names: string[] = [];
  while (input.at < input.end && names.length < MAX_SHAPE_NAMES) names.push(input.readString());
  const isType = kind === format.TYPE_DEFINITION && names.length === 1;
  if (input.at < input.end || !(isType || kind === format.SHAPE_DEFINITION)) throw unreadable();
  return new Shape(definition, isType, names);
}

/** A name enters the code only as a JSON string, so it stays text. */
function compile(names: readonly string[]): ((source: ValueSource) => Fields) | undefined {
  if (!canCompile) return undefined;
  // Only in brackets is `__proto__` the name of a property, rather than a way to set the prototype.
  const keys = names.map((name) => (name === '__proto__' ? '["__proto__"]' : JSON.stringify(name)));
  const body = `return { ${keys.map((key) => `${key}: source.readValue()`).join(', ')} };`;
  try {
    // eslint-disable-next-line @typescript-eslint/no-implied-eval
    return new Function('source', body) as (source: ValueSource) => Fields;
  } catch {
    canCompile = false;
    return undefined;
  }
}
