/** Turns rows into requests, by filling in what a trace leaves out. */
import { Memshare } from 'memshare';
import { inBatches, type Request, type Row } from './request.js';
import { ONLY_TENANT } from './tenants.js';

export const DEFAULT_SIZE = 1024;
/** Room for about ten million keys. The cache allocates it only as it fills. */
const HISTORY_CAPACITY = '1GiB';

/** What the trace last said about a key. */
type Known = [size: number, ttlMs: number, isDeleted: boolean];

export function lacksSize({ op, size }: Row): boolean {
  return size === undefined && op !== 'delete' && op !== 'touch';
}

/** Whether completing the row takes knowledge of earlier ones. */
export function needsHistory(row: Row): boolean {
  const { op, ttlMs } = row;
  return (
    lacksSize(row) || op === 'append' || op === 'update' || (ttlMs === undefined && op !== 'delete')
  );
}

export class Completer {
  /** A `Map` would hold too few keys for the public traces, and would fill the heap first. */
  private readonly history?: Memshare<Known>;

  /** `keepsHistory` may be false only if `needsHistory` is false for every row. */
  constructor(
    private readonly defaultSize: number,
    keepsHistory: boolean,
  ) {
    if (keepsHistory)
      this.history = new Memshare({ capacity: HISTORY_CAPACITY, cleaner: 'inline', seed: 1 });
  }

  async *complete(batches: AsyncIterable<Row[]>): AsyncGenerator<Request[]> {
    try {
      for await (const rows of batches) yield* inBatches(this.requestsOf(rows));
    } finally {
      this.history?.close();
    }
  }

  private *requestsOf(rows: Row[]): Generator<Request> {
    for (const row of rows) {
      const request = this.requestOf(row);
      for (let left = row.count ?? 1; left > 0; left--) yield request;
    }
  }

  private requestOf(row: Row): Request {
    const { timeMs = 0, tenant = ONLY_TENANT, key, op, isFilled } = row;
    const [lastSize, lastTtlMs, wasDeleted] = this.history?.get(tenant, key) ?? [
      this.defaultSize,
      Infinity,
      true,
    ];
    const heldSize = wasDeleted ? 0 : lastSize;

    let size = row.size ?? lastSize;
    if (op === 'append' && row.size !== undefined) size += heldSize;
    if (op === 'update') size = Math.max(size, heldSize);
    if (op === 'delete' || op === 'touch') size = lastSize;
    const ttlMs = op === 'delete' ? lastTtlMs : (row.ttlMs ?? lastTtlMs);

    const isDeleted = op === 'delete' || (wasDeleted && (op === 'touch' || lacksSize(row)));
    if (size !== lastSize || ttlMs !== lastTtlMs || isDeleted !== wasDeleted) {
      this.history?.set(tenant, key, [size, ttlMs, isDeleted]);
    }
    const isPartial = op === 'append' || op === 'update';
    return {
      timeMs,
      tenant,
      key,
      size: op === 'delete' ? 0 : size,
      op: isPartial ? 'set' : op,
      ttlMs,
      isFilled,
    };
  }
}
