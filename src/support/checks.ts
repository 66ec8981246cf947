/** The checks that options and arguments are built from. Each throws, or returns what it was given. */
import { describe, outOfRange, withCode, wrongType } from './errors.js';

export function checkString(name: string, value: unknown): string {
  if (typeof value === 'string') return value;
  throw wrongType(name, 'a string', value);
}

/** The usual cause of a key that is no string is a call that leaves out the tenant. */
export function checkKey(key: unknown): void {
  if (typeof key === 'string') return;
  const error = wrongType('key', 'a string', key);
  error.message += '. A cache takes the tenant before the key, and a view takes the key alone';
  throw error;
}

export function checkBoolean(name: string, value: unknown): boolean {
  if (typeof value === 'boolean') return value;
  throw wrongType(name, 'true or false', value);
}

export function checkFunction<F>(name: string, value: F): F {
  if (typeof value === 'function') return value;
  throw wrongType(name, 'a function', value);
}

export function checkNumber(name: string, value: unknown, least: number, most: number): number {
  if (typeof value !== 'number') throw wrongType(name, 'a number', value);
  if (value >= least && value <= most) return value;
  throw outOfRange(name, `a number from ${least} to ${most}`, value);
}

export function checkInteger(name: string, value: unknown, least: number, most: number): number {
  const number = checkNumber(name, value, least, most);
  if (Number.isInteger(number)) return number;
  throw outOfRange(name, 'a whole number', value);
}

export function checkDuration(name: string, value: unknown): number {
  if (typeof value !== 'number') throw wrongType(name, 'a number of milliseconds', value);
  if (Number.isNaN(value)) throw outOfRange(name, 'a number of milliseconds', value);
  return value;
}

export function checkPositiveDuration(name: string, value: unknown): number {
  const durationMs = checkDuration(name, value);
  if (durationMs > 0) return durationMs;
  throw outOfRange(name, 'more than 0 milliseconds, or Infinity for never', value);
}

export function checkObject(name: string, value: unknown): void {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) {
    throw wrongType(name, 'an object', value);
  }
}

/** Checks that `value` is an object with no property but the `known` ones. */
export function checkOptions(name: string, value: unknown, known: readonly string[]): void {
  checkObject(name, value);
  for (const option in value as object) {
    if (isAmong(option, known) || !Object.hasOwn(value as object, option)) continue;
    const message = `${name} has an unknown option ${describe(option)}; it takes ${known.join(', ')}`;
    throw withCode('ERR_MEMSHARE_UNKNOWN_OPTION', new TypeError(message));
  }
}

/** Names of properties compare by identity, so this loop is several times as fast as a call of `includes`. */
function isAmong(name: string, names: readonly string[]): boolean {
  for (let i = 0; i < names.length; i++) if (names[i] === name) return true;
  return false;
}

/** Checks that `value` implements an interface; `expected` says which, in words. */
export function checkMethods<T>(name: string, value: T, methods: string[], expected: string): T {
  const object = value as Record<string, unknown> | null | undefined;
  if (methods.every((method) => typeof object?.[method] === 'function')) return value;
  throw wrongType(name, expected, value);
}

/** Runs `check` unless the option was left out. */
export function optional<T, R>(value: T | undefined, check: (value: T) => R): R | undefined {
  return value === undefined ? undefined : check(value);
}
