/** One thing that is asked of a cache. */
export interface Request {
  timeMs: number;
  tenant: string;
  key: string;
  /** The bytes of the value. */
  size: number;
  /**
   * A `get` that misses is followed by a `set`, as in a look-aside cache. A `touch` gives an entry a
   * new lifetime.
   */
  op: 'get' | 'set' | 'delete' | 'touch';
  /** The lifetime of the value, if this request stores or touches one: `Infinity` for none. */
  ttlMs: number;
  /** Whether a later `set` fills this `get`, so that a miss need store nothing. */
  isFilled?: boolean;
}

/** As much of a request as a trace states. `Completer` fills in the rest. */
export interface Row extends Partial<Omit<Request, 'op'>> {
  key: string;
  /** An `append` adds `size` bytes to a value. An `update` rewrites that many of them. */
  op: Request['op'] | 'append' | 'update';
  /** How many times in a row the request was made. Default: once. */
  count?: number;
}
