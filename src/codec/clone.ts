/** The fallback for every value that `structuredClone` takes: V8's own serializer. */
import { types } from 'node:util';
import { DefaultDeserializer, deserialize, serialize } from 'node:v8';
import { withCode } from '../support/errors.js';

/** V8 can write somewhat deeper values than it can read back. This is well short of both. */
export const MAX_VALUE_DEPTH = 500;

export type Refusal = 'value-too-deep' | 'entry-too-large';

export function serializeValue(value: unknown, maxBytes: number): Uint8Array | Refusal {
  const objects = new Set<object>();
  const refusal = findRefusal(value, maxBytes, objects);
  if (refusal !== undefined) return refusal;
  try {
    const bytes = serialize(value);
    // Node 20 writes an error whose cause leads back to it, and then cannot read it.
    if ([...objects].some(types.isNativeError)) deserialize(bytes);
    return bytes;
  } catch (cause) {
    const message = 'value must be data that can be cloned; got one with a part that cannot be';
    const detail = cause instanceof Error ? ` (${cause.message.slice(0, 100)})` : '';
    throw withCode('ERR_MEMSHARE_UNSUPPORTED_VALUE', new TypeError(message + detail, { cause }));
  }
}

export function deserializeValue(bytes: Uint8Array): unknown {
  // Bun has no such class, and its own deserializer copies.
  if ('bun' in process.versions) return deserialize(bytes);
  const deserializer = new DefaultDeserializer(bytes) as HostObjectReader;
  const readView = deserializer._readHostObject?.bind(deserializer);
  if (readView) deserializer._readHostObject = () => withOwnMemory(readView());
  deserializer.readHeader();
  return deserializer.readValue();
}

interface HostObjectReader extends DefaultDeserializer {
  _readHostObject?: () => ArrayBufferView;
}

/** Node reads a typed array as a view into its input, or into its pool, where a clone has a buffer of its own. */
function withOwnMemory(view: ArrayBufferView): ArrayBufferView {
  const buffer = view.buffer.slice(view.byteOffset, view.byteOffset + view.byteLength);
  if (Buffer.isBuffer(view)) return Buffer.from(buffer);
  return new (view.constructor as new (buffer: ArrayBufferLike) => ArrayBufferView)(buffer);
}

/**
 * Walks the value in the serializer's order, adding its objects to `seen`, and stops as soon as it is
 * surely too deep or too large.
 */
function findRefusal(root: unknown, maxBytes: number, seen: Set<object>): Refusal | undefined {
  let leastBytes = 0;

  function visit(value: unknown, depth: number): Refusal | undefined {
    const isNew = typeof value === 'object' && value !== null && !seen.has(value);
    const isBinary = isNew && (ArrayBuffer.isView(value) || value instanceof ArrayBuffer);
    leastBytes += typeof value === 'string' ? value.length : isBinary ? value.byteLength : 1;
    if (leastBytes > maxBytes) return 'entry-too-large';
    if (!isNew) return undefined;
    if (depth === MAX_VALUE_DEPTH) return 'value-too-deep';
    seen.add(value);
    for (const child of isBinary ? [] : childrenOf(value)) {
      const refusal = visit(child, depth + 1);
      if (refusal !== undefined) return refusal;
    }
    return undefined;
  }

  return visit(root, 0);
}

function childrenOf(value: object): Iterable<unknown> {
  if (Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype) {
    return Object.values(value) as unknown[];
  }
  if (types.isMap(value)) return [...value].flat();
  if (types.isSet(value)) return value;
  return types.isNativeError(value) ? [value.cause] : (Object.values(value) as unknown[]);
}
