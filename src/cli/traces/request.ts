import { MAX_HELD_CHARACTERS } from './strings.js';

const BATCH_LENGTH = 8192;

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

/** Rows travel in batches, since a promise for each would cost more than a cache hit. */
export function* inBatches<T extends Row>(rows: Iterable<T>): Generator<T[]> {
  let batch: T[] = [];
  let characters = 0;
  for (const row of rows) {
    characters += row.key.length;
    if (batch.push(row) < BATCH_LENGTH && characters < MAX_HELD_CHARACTERS) continue;
    yield batch;
    batch = [];
    characters = 0;
  }
  yield batch;
}
