/**
 * The language's own classes, as `structuredClone` treats them. An object may come from another realm,
 * such as a Jest test, so it is known by what it is inside and never by `instanceof`. What is read back
 * is made from this realm's classes.
 */
import { types } from 'node:util';
import { runInThisContext } from 'node:vm';
import { unreadable } from './failures.js';
import * as format from './format.js';
import type { Input } from './input.js';
import type { Output } from './output.js';

type ViewClass = new (buffer: ArrayBuffer) => ArrayBufferView;
type ResizableClass = new (length: number, options: { maxByteLength: number }) => ArrayBuffer;

const TYPED_ARRAY = Object.getPrototypeOf(Uint8Array.prototype) as object;
const NO_BYTES = new Uint8Array(0);

const UNCLONEABLE = [
  types.isPromise,
  types.isWeakMap,
  types.isWeakSet,
  types.isGeneratorObject,
  types.isSharedArrayBuffer,
  types.isModuleNamespaceObject,
  types.isSymbolObject,
];

interface Platform {
  readonly structuredClone: typeof structuredClone;
  readonly DOMException: typeof DOMException;
}

let found: Platform | undefined;

/** The runtime's own globals. Under Jest those in scope are a sandbox's, and may be absent. */
export function platform(): Platform {
  return (found ??= runInThisContext('({ structuredClone, DOMException })') as Platform);
}

/** Whether an object has no class, in whichever realm it was made. */
export function isPlain(object: object): boolean {
  const prototype: unknown = Object.getPrototypeOf(object);
  return prototype === Object.prototype || !prototype || !Object.getPrototypeOf(prototype);
}

/** Whether an object is surely no more than its properties, as an instance of most classes is. */
export function isOrdinary(object: object): boolean {
  return Object.prototype.toString.call(object) === '[object Object]';
}

/** The tag for an object that is neither ordinary nor an array, or `undefined` if it cannot be stored. */
export function tagOf(object: object): number | undefined {
  if (ArrayBuffer.isView(object))
    return succeeds(() => object.byteLength) ? format.VIEW : undefined;
  if (types.isDate(object)) return format.DATE;
  if (types.isMap(object)) return format.MAP;
  if (types.isSet(object)) return format.SET;
  if (types.isNativeError(object) || object instanceof platform().DOMException) return format.ERROR;
  if (types.isRegExp(object)) return format.REGEXP;
  if (types.isArrayBuffer(object)) {
    return succeeds(() => new Uint8Array(object)) ? format.ARRAY_BUFFER : undefined;
  }
  if (UNCLONEABLE.some((is) => is(object))) return undefined;
  return types.isBoxedPrimitive(object) ? format.BOXED : format.OBJECT;
}

export function writeView(output: Output, view: ArrayBufferView): void {
  const typedName = Reflect.get(TYPED_ARRAY, Symbol.toStringTag, view) as string | undefined;
  const name = Buffer.isBuffer(view) ? 'Buffer' : (typedName ?? 'DataView');
  output.writeTagged(format.VIEW, format.VIEW_NAMES.indexOf(name));
  const lengthBytes = view.byteLength;
  // An empty view may be one whose buffer was transferred away, and copying from that throws.
  if (lengthBytes === 0) output.writeBytes(NO_BYTES);
  else if (typedName === 'Uint8Array') output.writeBytes(view as Uint8Array);
  else output.writeBytes(new Uint8Array(view.buffer, view.byteOffset, lengthBytes));
}

export function readView(input: Input): ArrayBufferView {
  const name = format.VIEW_NAMES[input.readByte()];
  const bytes = input.readBytes();
  if (name === 'Buffer') return Buffer.from(bytes);
  const copy = new Uint8Array(bytes);
  if (name === 'Uint8Array') return copy;
  return orUnreadable(() => new (Reflect.get(globalThis, name) as ViewClass)(copy.buffer));
}

export function writeArrayBuffer(output: Output, buffer: ArrayBuffer): void {
  const { resizable, maxByteLength } = buffer as { resizable?: boolean; maxByteLength?: number };
  output.writeByte(format.ARRAY_BUFFER);
  if (resizable) output.writeNumber(maxByteLength!);
  else output.writeByte(format.UNDEFINED);
  output.writeBytes(new Uint8Array(buffer));
}

export function readArrayBuffer(input: Input, maxByteLength: unknown): ArrayBuffer {
  const bytes = input.readBytes();
  if (maxByteLength === undefined) return new Uint8Array(bytes).buffer;
  if (typeof maxByteLength !== 'number') throw unreadable();
  const Resizable = ArrayBuffer as ResizableClass;
  const buffer = orUnreadable(() => new Resizable(bytes.length, { maxByteLength }));
  new Uint8Array(buffer).set(bytes);
  return buffer;
}

export function writeRegExp(output: Output, regExp: RegExp): void {
  output.writeByte(format.REGEXP);
  output.writeString(Reflect.get(RegExp.prototype, 'source', regExp));
  // A copy has the original's flags, whatever a subclass says of them.
  output.writeString(new RegExp(regExp).flags);
}

export function readRegExp(input: Input): RegExp {
  const source = input.readString();
  const flags = input.readString();
  return orUnreadable(() => new RegExp(source, flags));
}

export function unbox(box: object): unknown {
  if (types.isNumberObject(box)) return Number.prototype.valueOf.call(box);
  if (types.isStringObject(box)) return String.prototype.valueOf.call(box);
  if (types.isBooleanObject(box)) return Boolean.prototype.valueOf.call(box);
  return BigInt.prototype.valueOf.call(box);
}

/** Writes what a clone keeps of an error, but for its cause. Returns the cause, if one must follow. */
export function writeError(output: Output, error: Error): { value?: unknown } | undefined {
  const [message, cause] = ['message', 'cause'].map((key) => {
    const property = Object.getOwnPropertyDescriptor(error, key);
    return property !== undefined && 'value' in property ? property : undefined;
  });
  // V8 builds the stack, which repeats the message, when it is first read.
  if (typeof message?.value === 'string') output.checkRoom(message.value.length);
  const { name, stack } = error;
  const isDom = error instanceof platform().DOMException;
  const place = isDom ? 0 : (format.ERROR_NAMES as readonly unknown[]).indexOf(name);
  output.writeTagged(format.ERROR, Math.max(0, place));
  writeOptionalString(output, typeof stack === 'string' ? stack : undefined);
  writeOptionalString(output, isDom ? String(error.message) : message && String(message.value));
  output.reserve(0);
  if (isDom) {
    output.writeTagged(format.ARRAY, cause ? 2 : 1);
    output.writeString(String(name));
  } else {
    output.writeByte(cause ? format.TRUE : format.FALSE);
  }
  return cause;
}

/** Reads all but the cause, which may lead back to the error. */
export function readError(input: Input): { error: Error; hasCause: boolean } {
  const name = format.ERROR_NAMES[input.readByte()];
  if (name === undefined) throw unreadable();
  const [stack, message] = [readOptionalString(input), readOptionalString(input)];
  const tag = input.readByte();
  const isDom = tag === format.ARRAY;
  if (!isDom && tag !== format.TRUE && tag !== format.FALSE) throw unreadable();
  const hasCause = isDom ? input.readUint() === 2 : tag === format.TRUE;
  const error = isDom
    ? new (platform().DOMException)(message, input.readString())
    : new globalThis[name](message);
  error.stack = stack;
  return { error, hasCause };
}

function writeOptionalString(output: Output, text: string | undefined): void {
  output.reserve(0);
  if (text === undefined) output.writeByte(format.UNDEFINED);
  else output.writeString(text);
}

function readOptionalString(input: Input): string | undefined {
  const tag = input.readByte();
  return tag === format.UNDEFINED ? undefined : input.readString(tag);
}

export function readHugeBigInt(input: Input): bigint {
  const bytes = input.readBytes();
  return orUnreadable(() => BigInt(`0x${bytes.toString('hex')}`));
}

/** A detached ArrayBuffer can be recognised only by the error that its use throws. */
function succeeds(attempt: () => unknown): boolean {
  try {
    attempt();
    return true;
  } catch {
    return false;
  }
}

export function orUnreadable<T>(attempt: () => T): T {
  try {
    return attempt();
  } catch (cause) {
    throw unreadable('they hold an object that this runtime cannot make', { cause });
  }
}
