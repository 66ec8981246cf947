import { checkFunction, checkObject, checkOptions } from '../support/checks.js';
import { describe, outOfRange, wrongType } from '../support/errors.js';
import type { Codec } from './codec.js';

/** How to store the instances of one class of your own. */
// With `unknown`, the parameters of `encode` and `decode` would each need an annotation.
// eslint-disable-next-line @typescript-eslint/no-explicit-any
export interface TypeCodec<Instance = any, Data = any> {
  /** The class. It covers its subclasses too, unless they are registered themselves. */
  class: {
    /** What its instances inherit from. */
    readonly prototype: Instance;
  };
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
    checkOptions(path, type, ['class', 'encode', 'decode']);
    const { class: given } = type;
    const prototype: unknown = checkFunction(`${path}.class`, given).prototype;
    if (typeof prototype !== 'object' || prototype === null) {
      throw wrongType(`${path}.class`, 'a class', given);
    }
    if (prototype === Object.prototype || taken.has(prototype)) {
      throw outOfRange(`${path}.class`, 'neither Object nor the class of another type', given);
    }
    taken.add(prototype);
    const [encode, decode] = (['encode', 'decode'] as const).map((method) =>
      checkFunction(`${path}.${method}`, type[method]).bind(type),
    );
    return [name, { class: given, encode, decode }];
  });
  return Object.fromEntries(checked);
}
