/**
 * The format of a structured value: any value but a string or bytes. This is its specification.
 * Users keep its portable form in Redis and in snapshots, so no number here may ever change.
 *
 *     +-------------+-----------------------+------------------------------------------+
 *     | count: uint | that many definitions | body: one tag, and what the tag calls for |
 *     +-------------+-----------------------+------------------------------------------+
 *
 * A definition is a shape (the names of an object's properties, 256 at most) or the name of a
 * type, and the body refers to each by its place in the list. Each is a uint that is twice its length
 * in bytes, and then those bytes. In a cache, a number can stand for a definition. In the portable
 * form all are spelled out. The body is the same in both.
 *
 * A `uint` is a varint below 2^32. Other numbers are little-endian, but a view's bytes are as they lay
 * in memory.
 */

/** Far short of what the stack allows, since the writer and the reader both recurse. */
export const MAX_DEPTH = 500;

/** An object with more names than this has no shape, and is written as PROPERTIES. */
export const MAX_SHAPE_NAMES = 256;

/** The first byte of a definition. Strings follow: the names of the properties, or of the type. */
export const SHAPE_DEFINITION = 0;
export const TYPE_DEFINITION = 1;

export const UNDEFINED = 0x00;
export const NULL = 0x01;
export const FALSE = 0x02;
export const TRUE = 0x03;
/** uint magnitude */
export const POSITIVE = 0x04;
export const NEGATIVE = 0x05;
/** f64 */
export const FLOAT = 0x06;
/** i64 */
export const BIGINT = 0x07;
/** uint length, then the magnitude with its highest byte first */
export const HUGE_POSITIVE = 0x08;
export const HUGE_NEGATIVE = 0x09;
/** uint length in bytes, then the text. In UTF8, a lone surrogate takes its own three bytes. */
export const LATIN1 = 0x0a;
export const UTF16 = 0x0b;
export const UTF8 = 0x0c;
/** uint offset in the body of an earlier tag that has the SHARED bit */
export const REFERENCE = 0x0d;

/** uint place of a shape, then a value for each of its names */
export const OBJECT = 0x10;
/** uint count, then a key and a value for each. A key is a string or an array index. */
export const PROPERTIES = 0x11;
/** uint length, then the items */
export const ARRAY = 0x12;
/** uint length, uint count of the items before the first hole, those items, then the rest as in PROPERTIES */
export const IRREGULAR_ARRAY = 0x13;
/** f64 */
export const DATE = 0x14;
/** uint size, then a key and a value for each entry */
export const MAP = 0x15;
/** uint size, then the members */
export const SET = 0x16;
/** u8 place in VIEW_NAMES, uint length in bytes, then the bytes */
export const VIEW = 0x17;
/** the most it may grow to, or UNDEFINED; uint length; then the bytes */
export const ARRAY_BUFFER = 0x18;
/** source and flags, as strings */
export const REGEXP = 0x19;
/**
 * u8 place in ERROR_NAMES; stack and message, each a string or UNDEFINED; then FALSE, or TRUE and a cause.
 * A DOMException ends instead with an ARRAY of its name and any cause, which older readers step over.
 */
export const ERROR = 0x1a;
/** a primitive */
export const BOXED = 0x1b;
/** uint place of a type, then the value that its `encode` returned. See also `built-in-types.ts`. */
export const INSTANCE = 0x1c;
/** Added to a tag from OBJECT to INSTANCE if a REFERENCE points to it. */
export const SHARED = 0x20;

/** Tags from here to SHORT_TEXT are the numbers from zero. */
export const SMALL_NUMBER = 0x40;
export const MAX_SMALL_NUMBER = 0x3f;
/** Tags from here up are the lengths, from zero, of the Latin-1 text that follows. */
export const SHORT_TEXT = 0x80;
export const MAX_SHORT_TEXT_LENGTH = 0x7f;

// prettier-ignore
export const VIEW_NAMES = [
  'Buffer', 'Uint8Array', 'Int8Array', 'Uint8ClampedArray', 'Uint16Array', 'Int16Array',
  'Uint32Array', 'Int32Array', 'Float32Array', 'Float64Array', 'BigUint64Array', 'BigInt64Array',
  'DataView', 'Float16Array',
];

// prettier-ignore
export const ERROR_NAMES = [
  'Error', 'EvalError', 'RangeError', 'ReferenceError', 'SyntaxError', 'TypeError', 'URIError',
] as const;
