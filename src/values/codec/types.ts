/** The two ways in which users extend the codec: `types` for their classes, or a `codec` of their own. */
import { checkFunction, checkObject, checkOptions } from '../../support/checks.js';
import { describe, outOfRange, wrongType } from '../../support/errors.js';

/** Turns the values that are neither strings nor bytes into bytes, and back. */
export interface Codec {
  /** The cache copies the result before it returns, so the buffer may be reused. */
  encode(value: unknown): Uint8Array;
  /** `bytes` is a copy, so the result may keep it. */
  decode(bytes: Uint8Array): unknown;
}

/** How to store the instances of one class of your own. It has either `class` or `is`. */
// With `unknown`, the parameters of `is`, `encode` and `decode` would each need an annotation.
// eslint-disable-next-line @typescript-eslint/no-explicit-any
export interface TypeCodec<Instance = any, Data = any> {
  /** The class. It covers its subclasses too, unless they are registered themselves. */
  class?: {
    /** What its instances inherit from. */
    readonly prototype: Instance;
  };
  /** Whether an object is an instance. Use it for a class that may be loaded more than once. */
  // eslint-disable-next-line @typescript-eslint/no-explicit-any
  is?: (value: any) => boolean;
  /** Returns data that stands for the instance: anything that can be cached, other instances included. */
  encode: (instance: Instance) => Data;
  /** Makes an instance from a copy of what `encode` returned. */
  decode: (data: Data) => Instance;
}

/** Your own classes, by name. A stored value refers to a class by this name alone. */
export type Types = Readonly<Record<string, TypeCodec>>;

/** Returns a copy, so that later changes to the option change nothing. */
export function checkTypes(types: Types, codec: Codec | undefined): Types {
  checkObject('types', types);
  if (Symbol.iterator in types) throw wrongType('types', 'a plain object', types);
  if (codec !== undefined) throw wrongType('types', 'left out when there is a codec', types);
  const taken = new Set<unknown>();
  const checked = Object.entries(types).map(([name, type]): [string, TypeCodec] => {
    const path = `types[${describe(name)}]`;
    checkOptions(path, type, ['class', 'is', 'encode', 'decode']);
    const bound = <M extends 'is' | 'encode' | 'decode'>(method: M): Required<TypeCodec>[M] =>
      checkFunction(`${path}.${method}`, type[method]!).bind(type) as Required<TypeCodec>[M];
    if ((type.class === undefined) === (type.is === undefined)) {
      throw wrongType(path, 'an object with either class or is', type);
    }
    const test =
      type.is === undefined
        ? { class: checkClass(`${path}.class`, type.class!, taken) }
        : { is: bound('is') };
    return [name, { ...test, encode: bound('encode'), decode: bound('decode') }];
  });
  return Object.fromEntries(checked);
}

function checkClass<C extends { prototype: unknown }>(
  name: string,
  given: C,
  taken: Set<unknown>,
): C {
  const { prototype } = checkFunction(name, given);
  if (typeof prototype !== 'object' || prototype === null) throw wrongType(name, 'a class', given);
  if (prototype === Object.prototype || taken.has(prototype)) {
    throw outOfRange(name, 'neither Object nor the class of another type', given);
  }
  taken.add(prototype);
  return given;
}
