/**
 * What an owner and its readers say to each other. A reader says `Hello` on the cache's own
 * channel. From then on it has two channels of its own. One carries calls and their answers. The other
 * carries only the owner's segments, so the reader can safely empty it in the middle of a read.
 */
import { types } from 'node:util';
import type { ResultOptions } from '../../loading/load.js';
import type { FetchOptions, RejectReason, SetOptions } from '../../options/types.js';
import type { ReadStatus } from '../../support/diagnostics.js';
import { describe, outOfRange } from '../../support/errors.js';
import { KiB } from '../../support/numbers.js';
import type { ValueCodec } from '../../values/codec/value-codec.js';
import type { HashKey } from '../../engine/index/hash.js';

/** The id of a connection. */
export type Hello = string;

export interface Welcome {
  /** Every release must keep `Hello`, the message that carries this, and this field as they are. */
  readonly layoutVersion: number;
  readonly threadId: number;
  readonly heartbeat: SharedArrayBuffer;
  readonly control: SharedArrayBuffer;
  readonly tenantTable: SharedArrayBuffer;
  readonly tenantSecret: HashKey;
  readonly definitions: SharedArrayBuffer;
  readonly dictionaries: SharedArrayBuffer;
  readonly readBuffer: SharedArrayBuffer;
  readonly lane: number;
  readonly hashKey: HashKey;
  readonly capacityBytes: number;
  readonly hasOwnClock: boolean;
}

export interface SegmentUpdate {
  readonly version: number;
  /** These are all the segments that there are. Otherwise they are what has changed. */
  readonly isWhole: boolean;
  readonly segments: readonly (readonly [id: number, buffer: SharedArrayBuffer | undefined])[];
}

/** A string, another value in its portable form, or why there is none. */
export type SentValue =
  | string
  | { readonly kind: number; readonly bytes: Uint8Array }
  | { readonly refusal: RejectReason };

/** A clone of an error would lose its name and its `code`. */
export type SentError =
  | { readonly name: string; readonly fields: Record<string, unknown> }
  | { readonly thrown: unknown };

/** A call of one of the cache's methods, which gets one `Answer`. */
export type Call =
  | { method: 'set'; tenant: string; key: string; value: SentValue; options?: SetOptions }
  | { method: 'delete' | 'info'; tenant: string; key: string }
  | { method: 'touch'; tenant: string; key: string; ttl: number }
  | { method: 'clear' | 'stats'; tenant: string | undefined }
  | { method: 'invalidateTag'; tenant: string; tag: string }
  | { method: 'fetch'; tenant: string; key: string; options: FetchOptions };

export type Loaded =
  /** `loadedAt` is the real time at which the loader would have finished, had its thread not paused. */
  | { readonly value: SentValue; readonly options: ResultOptions; readonly loadedAt: number }
  | { readonly error: SentError };

export type ToOwner =
  | { type: 'call'; id: number; call: Call }
  /** The caller of a `fetch` has stopped waiting. */
  | { type: 'leave'; id: number; reason: SentError }
  /** There is no outcome if the call had timed out before it was asked to load. */
  | { type: 'loaded'; load: number; outcome: Loaded | undefined }
  | { type: 'busy' | 'sendMemory' | 'bye' };

/** `status` is there if the call was a `fetch` that counted as a read. */
export type Answer =
  | { type: 'result'; id: number; result: unknown; status?: ReadStatus }
  /** `load` is there if the error is from one of this reader's own loaders. */
  | { type: 'error'; id: number; error: SentError; load?: number; status?: ReadStatus };

export type ToReader =
  | Answer
  | { type: 'welcome'; welcome: Welcome }
  /** Run the loader of the `fetch` with this id. */
  | { type: 'load'; id: number; load: number; isRefresh: boolean }
  | { type: 'abort'; load: number; reason: SentError }
  | { type: 'closed' };

const MIN_FREED_BYTES = 4 * KiB;
const ERROR_CLASSES = [TypeError, RangeError, SyntaxError, ReferenceError, EvalError, URIError];

/** Copies a value at once, so that the caller may go on to change it. */
export function sendValue(codec: ValueCodec, value: unknown, maxBytes: number): SentValue {
  if (value === undefined) return { refusal: 'undefined-value' };
  if (typeof value === 'string') {
    return value.length > maxBytes ? { refusal: 'entry-too-large' } : value;
  }
  const encoded = codec.encodePortable(value, maxBytes);
  if (typeof encoded === 'string') return { refusal: encoded };
  return { kind: encoded.kind, bytes: new Uint8Array(encoded.bytes()) };
}

/** For the result of a load, which is handed on even if it is too large to store. */
export function sendLoaded(codec: ValueCodec, value: unknown): SentValue {
  const sent = sendValue(codec, value, Infinity);
  if (value === undefined || typeof sent === 'string' || !('refusal' in sent)) return sent;
  throw outOfRange("the loader's result", 'within the limits on depth and size', value);
}

export function receiveLoaded(codec: ValueCodec, sent: SentValue): unknown {
  if (typeof sent === 'string') return sent;
  return 'refusal' in sent ? undefined : codec.decodePortable(sent.kind, sent.bytes);
}

/** The bytes of a sent value, if they are many enough to be worth freeing. Each thread has its own copy of them. */
export function largeCopyOf(sent: SentValue | undefined): Uint8Array | undefined {
  const bytes = typeof sent === 'object' && 'bytes' in sent ? sent.bytes : undefined;
  return bytes !== undefined && bytes.length >= MIN_FREED_BYTES ? bytes : undefined;
}

export function bytesOfSent(sent: SentValue): number {
  if (typeof sent === 'string') return sent.length;
  return 'refusal' in sent ? 0 : sent.bytes.length;
}

export function sendError(error: unknown): SentError {
  if (isPrimitive(error)) return { thrown: error };
  const { name, message, stack, code } = error as Record<string, unknown>;
  const isError = types.isNativeError(error) || typeof message === 'string';
  const own = Object.entries(error as object);
  const all = isError ? [...Object.entries({ message, stack, code }), ...own] : own;
  const fields = Object.fromEntries(all.filter(([, v]) => v !== undefined && isPrimitive(v)));
  if (isError) return { name: typeof name === 'string' ? name : 'Error', fields };
  return { thrown: typeof error === 'object' ? fields : describe(error) };
}

export function receiveError(sent: SentError): unknown {
  if ('thrown' in sent) return sent.thrown;
  const { message, stack, ...fields } = sent.fields;
  const Class = ERROR_CLASSES.find(({ name }) => name === sent.name) ?? Error;
  const error = new Class(message as string);
  if (error.name !== sent.name) error.name = sent.name;
  return Object.assign(error, fields, { stack });
}

function isPrimitive(value: unknown): boolean {
  return value === null || !['object', 'function', 'symbol'].includes(typeof value);
}
