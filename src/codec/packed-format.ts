/**
 * The packed format, for the small trees of plain data that most services cache. Each value is a
 * type byte and then, little-endian:
 *
 *     NULL, UNDEFINED, FALSE, TRUE    nothing
 *     INT32                           i32
 *     FLOAT64, DATE                   f64
 *     LATIN1, UTF16, BUFFER, BYTES    u16 length in bytes, then the bytes
 *     ARRAY                           u16 count, then that many values
 *     OBJECT                          (name, value) pairs, then the u16 END
 *
 * A name is a u16: its number in the cache's `Names`, or SPELLED followed by a string value.
 */

export const NULL = 0;
export const UNDEFINED = 1;
export const FALSE = 2;
export const TRUE = 3;
export const INT32 = 4;
export const FLOAT64 = 5;
export const DATE = 6;
export const LATIN1 = 7;
export const UTF16 = 8;
export const BUFFER = 9;
export const BYTES = 10;
export const ARRAY = 11;
export const OBJECT = 12;

export const END = 0xffff;
export const SPELLED = 0xfffe;
/** So that every length and count fits in a u16. */
export const MAX_PACKED_BYTES = 0xffff;

/** What a field's name looks like. Names that are data, such as ids, would only fill the table. */
const FIELD_NAME = /^[A-Za-z_$][A-Za-z_$-]{0,37}\d{0,2}$/;

/** Numbers the first few property names that a cache sees, so that entries need not repeat them. */
export class Names {
  readonly byNumber: string[] = [];
  private readonly numbers = new Map<string, number>();

  constructor(private readonly maxCount: number) {}

  /** Returns `undefined` for a name, such as `__proto__`, that an assignment would not restore. */
  numberOf(name: string): number | undefined {
    return this.numbers.get(name) ?? this.admit(name);
  }

  private admit(name: string): number | undefined {
    if (name in Object.prototype) return undefined;
    if (this.byNumber.length === this.maxCount || !FIELD_NAME.test(name)) return SPELLED;
    this.numbers.set(name, this.byNumber.length);
    return this.byNumber.push(name) - 1;
  }
}
