/**
 * The objects that the writer is inside, from the value itself down. It says where a fault lies, and
 * finds the cycles that a type's `decode` could not be given whole.
 */
import { types } from 'node:util';
import { describe } from '../../support/errors.js';
import { unsupported } from './failures.js';

/** What a value is to its holder: a name, an index, or a place among the keys and values of a Map. */
export type Key = string | number;
/** The key of what a type's `encode` returned. */
export const ENCODED = -1;

const IDENTIFIER = /^[a-z_$][\w$]{0,39}$/i;

export class Path {
  /** Both are valid only down to the writer's depth. `keys[n]` leads to `objects[n]`. */
  private readonly objects: (object | undefined)[] = [];
  private readonly keys: Key[] = [];
  /** For each object in a cycle, an object above it that it leads back to. */
  private cycles: Map<object, object> | undefined = undefined;

  enter(object: object, key: Key, depth: number): void {
    this.objects[depth] = object;
    this.keys[depth] = key;
  }

  clear(): void {
    const { objects } = this;
    for (let i = 0; i < objects.length && objects[i] !== undefined; i++) objects[i] = undefined;
    this.cycles = undefined;
  }

  /**
   * Throws if this repeated object is part of an instance's data, and leads back to an object outside
   * that is still being written. The type's `decode` would be given that object half built.
   */
  checkRepeat(object: object, key: Key, depth: number): void {
    const { objects, keys } = this;
    const depthOf = (other: object): number => objects.lastIndexOf(other, depth - 1);
    let target: object | undefined = object;
    while (target !== undefined && depthOf(target) < 0) target = this.cycles?.get(target);
    if (target === undefined) return;
    const top = depthOf(target);
    const cycles = (this.cycles ??= new Map<object, object>());
    keys[depth] = key;
    for (let at = depth; at > top; at--) {
      if (keys[at] === ENCODED) {
        const instance = this.describe(objects[at - 1], at - 1);
        throw unsupported(`${instance}, whose encoded data leads back to it`);
      }
      if (at === depth) continue;
      const known = cycles.get(objects[at]!);
      if (known === undefined || depthOf(known) > top) cycles.set(objects[at]!, target);
    }
  }

  unsupported(value: unknown, depth: number, key = this.keys[depth]): TypeError {
    this.keys[depth] = key;
    const holder = this.objects.slice(0, depth).findLast(isOfOwnClass);
    const inside = holder === undefined ? '' : `, inside ${kindOf(holder)}`;
    return unsupported(this.describe(value, depth) + inside);
  }

  /** Says what the value at `depth` is, and where. */
  describe(value: unknown, depth: number): string {
    const steps = this.objects.slice(0, depth).map((at, i) => stepOf(at!, this.keys[i + 1]));
    return depth === 0 ? kindOf(value) : `${kindOf(value)} at value${steps.join('')}`;
  }
}

/** The name of the class that has this prototype. */
export function classNameOf(prototype: object): string | undefined {
  const made: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  return typeof made === 'function' && typeof made.name === 'string' ? made.name : undefined;
}

/** The classes of an object, nearest first, without `Object`. */
export function classNamesOf(object: object): string[] {
  const prototype = Object.getPrototypeOf(object) as object | null;
  if (prototype === null) return [];
  const name = classNameOf(prototype);
  return [...(name === undefined || name === 'Object' ? [] : [name]), ...classNamesOf(prototype)];
}

function isOfOwnClass(object: object | undefined): boolean {
  const [name] = classNamesOf(object!);
  return name !== undefined && !['Array', 'Map', 'Set'].includes(name);
}

function kindOf(value: unknown): string {
  if (typeof value !== 'object' || value === null) return describe(value);
  const name =
    classNamesOf(value).find(Boolean) ?? Object.prototype.toString.call(value).slice(8, -1);
  return `an instance of ${IDENTIFIER.test(name) ? name : describe(name)}`;
}

function stepOf(holder: object, key: Key): string {
  if (typeof key === 'string') return IDENTIFIER.test(key) ? `.${key}` : `[${describe(key)}]`;
  if (key === ENCODED) return '<encoded>';
  if (types.isSet(holder)) return `.values()[${key}]`;
  if (!types.isMap(holder)) return `[${key}]`;
  if (key % 2 === 0) return `.keys()[${key / 2}]`;
  return `.get(${describe([...Map.prototype.keys.call(holder)][key >> 1])})`;
}
