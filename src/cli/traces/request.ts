/** One row of a trace. */
export interface Request {
  timeMs: number;
  tenant: string;
  key: string;
  /** The bytes of the value. */
  size: number;
  /** A `get` that misses is followed by a `set`, as in a look-aside cache. */
  op: 'get' | 'set' | 'delete';
  /** The lifetime of the value, if this request stores one: `Infinity` for none. */
  ttlMs: number;
}
