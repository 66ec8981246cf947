/**
 * Instances of classes that are neither built into the format nor registered. Such an instance is stored
 * as its enumerable properties, so each class is checked for what that would lose. A class is checked
 * once, and again at the first instance that has no such properties.
 */
import { types } from 'node:util';
import { describe } from '../../support/errors.js';
import { emitWarning } from '../../support/warning.js';
import { isOrdinary, isPlain, platform } from './built-ins.js';
import { classNameOf, classNamesOf, type Path } from './path.js';
import type { Types } from './types.js';

export class UnregisteredClasses {
  /** The prototypes that have been checked, and whether the user was warned of each. */
  private readonly warned = new WeakMap<object, boolean>();
  private readonly registeredNames: readonly (string | undefined)[];

  constructor(registered: Types) {
    this.registeredNames = Object.entries(registered).flatMap(([name, type]) => [
      name,
      type.class && classNameOf(type.class.prototype as object),
    ]);
  }

  /** Throws if the object at `depth` of the path cannot be stored as its properties. */
  check(object: object, path: Path, depth: number): void {
    // An object with a `toStringTag` but no class, such as `arguments`, is checked on its own.
    const prototype = isPlain(object) ? object : (Object.getPrototypeOf(object) as object);
    const wasWarned = this.warned.get(prototype);
    if (wasWarned === true) return;
    const isEmpty = hasNoProperties(object);
    if (wasWarned === false && !isEmpty) return;
    if (mayBePlatformObject(object, isEmpty) && isPlatformObject(object)) {
      throw path.unsupported(object, depth);
    }
    const loss = this.lossOf(object, isEmpty);
    // A Proxy can hide what its target is, so its class has still to be checked.
    if (loss === undefined && types.isProxy(object)) return;
    this.warned.set(prototype, loss !== undefined);
    if (loss === undefined) return;
    const consequence = `${path.describe(object, depth)} is stored as a plain object`;
    emitWarning('MEMSHARE_CONTENT_LOST', consequence, new TypeError(loss));
  }

  private lossOf(object: object, isEmpty: boolean): string | undefined {
    const names = classNamesOf(object);
    const taken = names.find((name) => this.registeredNames.includes(name));
    if (taken !== undefined) {
      return `the type for ${describe(taken)} does not cover it, perhaps because its package is loaded twice. Give the type an is(value) that accepts it`;
    }
    if (!isEmpty || names.length === 0) return undefined;
    return 'it has no enumerable properties, so it comes back as {}. Add its class to the option types';
  }
}

function hasNoProperties(object: object): boolean {
  for (const name in object) if (Object.hasOwn(object, name)) return false;
  return true;
}

/** Whether a trial clone is worth making. It would run every getter that it reaches a second time. */
function mayBePlatformObject(object: object, isEmpty: boolean): boolean {
  if (types.isProxy(object)) return isEmpty && !isOrdinary(object);
  if (!isOrdinary(object) && !isPlain(object)) return true;
  return Object.keys(object).every((name) => {
    const property = Object.getOwnPropertyDescriptor(object, name)!;
    return 'value' in property && Object(property.value) !== property.value;
  });
}

/**
 * Whether `structuredClone` takes the object for more than its properties, and so keeps its class or
 * refuses it. Nothing else can tell a `Blob` from an instance of a user's class.
 */
function isPlatformObject(object: object): boolean {
  const clone = tryClone(object);
  // If a plain copy is refused too, the fault is in a property, and the writer judges those itself.
  return clone === undefined ? tryClone({ ...object }) !== undefined : !isPlain(clone);
}

function tryClone(object: object): object | undefined {
  try {
    return (0, platform().structuredClone)(object);
  } catch {
    return undefined;
  }
}
