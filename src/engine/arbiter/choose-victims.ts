/**
 * The paper's Algorithm 1, run from the other end. The paper keeps the highest-ranked entry of the
 * tenant with the highest need until the output is full. This evicts the lowest-ranked entry of the
 * tenant with the lowest need until enough is freed. The survivors are the same, but no entry is lost
 * because a larger one before it did not fit, and a tenant can be left alone at its guarantee.
 *
 * Need is generalised to a price, which can also weigh the entry's rank (see `Standing`). So tenants
 * whose ranks compare lose the lowest of them, whoever owns it.
 *
 * It reads and writes nothing but shared tables, so it can run on either thread.
 */
import { INDEX_CHARGE_BYTES } from '../tenants/tenant.js';
import { EVICT, NO_ROW, type PassTable, PREFETCH_ROWS } from './pass-table.js';
import { advanced, pushShadow, type ShadowTable, prefetchShadow } from './shadow-queues.js';

export interface Quota {
  readonly candidateCount: number;
  readonly groupCount: number;
  readonly goalBytes: number;
  /** A tenant whose price has risen past this loses no more, even if the goal is not met. */
  readonly maxPrice: number;
}

/** Marks the victims. */
export function chooseVictims(table: PassTable, quota: Quota): void {
  const { price, heldBytes, evictableBytes, lowestRow, heap, sizeBytes, verdict } = table;
  const nextRow = queueByRank(table, quota);
  let heapSize = 0;
  for (let group = 0; group < quota.groupCount; group++) {
    if (lowestRow[group] === NO_ROW) continue;
    price[group] += weightedRank(table, group);
    heap[heapSize++] = group;
  }
  for (let i = (heapSize >> 1) - 1; i >= 0; i--) siftDown(heap, price, heapSize, i);

  let freedBytes = 0;
  while (heapSize > 0 && freedBytes < quota.goalBytes && price[heap[0]] <= quota.maxPrice) {
    const group = heap[0];
    const row = lowestRow[group];
    const chargeBytes = sizeBytes[row] + INDEX_CHARGE_BYTES;
    const growth = heldBytes[group] / Math.max(1, heldBytes[group] - chargeBytes);
    const need = (price[group] - weightedRank(table, group)) * growth;
    verdict[row] = EVICT;
    freedBytes += sizeBytes[row];
    heldBytes[group] -= chargeBytes;
    evictableBytes[group] -= chargeBytes;
    lowestRow[group] = nextRow[row];
    if (lowestRow[group] === NO_ROW || evictableBytes[group] <= 0) heap[0] = heap[--heapSize];
    else price[group] = need + weightedRank(table, group);
    siftDown(heap, price, heapSize, 0);
  }
}

/** What the rank of a group's next victim adds to its price. A rank with no weight may be infinite. */
function weightedRank({ rankWeight, rank, lowestRow }: PassTable, group: number): number {
  return rankWeight[group] === 0 ? 0 : rankWeight[group] * rank[lowestRow[group]];
}

/** Enters the victims in the shadow queues. The result means nothing: it stops V8 from dropping the prefetches. */
export function shadowVictims(table: PassTable, rowCount: number, shadows: ShadowTable): number {
  const { hash, owner, verdict, sizeBytes, accesses, shadowPosition, slotLowBits } = table;
  const { words, positionsPerByte } = shadows;
  let prefetched = 0;
  for (let from = 0; from < rowCount; from += PREFETCH_ROWS) {
    const to = Math.min(from + PREFETCH_ROWS, rowCount);
    for (let row = from; row < to; row++)
      if (verdict[row] === EVICT) prefetched ^= prefetchShadow(words, hash[row]);
    for (let row = from; row < to; row++) {
      if (verdict[row] !== EVICT) continue;
      const group = owner[row];
      const position = advanced(shadowPosition[group], sizeBytes[row], positionsPerByte);
      pushShadow(words, hash[row], slotLowBits[group], position, accesses[row]);
      shadowPosition[group] = position;
    }
  }
  return prefetched & 1;
}

/** Links each group's candidates from `lowestRow` upwards by rank, and returns the links. */
function queueByRank(table: PassTable, { candidateCount, groupCount }: Quota): Int32Array {
  const { rank, owner, lowestRow } = table;
  let sorted = table.candidates;
  let other = table.spare;
  // A natural merge sort: the log is in order of age, so ranks often come in a few long runs.
  for (let runs = Infinity; runs > 1; [sorted, other] = [other, sorted]) {
    runs = 0;
    for (let start = 0; start < candidateCount; runs++) {
      const middle = endOfRun(rank, sorted, start, candidateCount);
      const end = endOfRun(rank, sorted, middle, candidateCount);
      merge(rank, sorted, other, start, middle, end);
      start = end;
    }
  }

  lowestRow.fill(NO_ROW, 0, groupCount);
  for (let i = candidateCount - 1; i >= 0; i--) {
    const row = sorted[i];
    other[row] = lowestRow[owner[row]];
    lowestRow[owner[row]] = row;
  }
  return other;
}

function endOfRun(rank: Float64Array, rows: Int32Array, start: number, count: number): number {
  let end = Math.min(start + 1, count);
  while (end < count && rank[rows[end - 1]] <= rank[rows[end]]) end++;
  return end;
}

function merge(
  rank: Float64Array,
  from: Int32Array,
  to: Int32Array,
  start: number,
  middle: number,
  end: number,
): void {
  let left = start;
  let right = middle;
  for (let i = start; i < end; i++) {
    const takesLeft = right === end || (left < middle && rank[from[left]] <= rank[from[right]]);
    to[i] = takesLeft ? from[left++] : from[right++];
  }
}

function siftDown(heap: Int32Array, price: Float64Array, size: number, from: number): void {
  const group = heap[from];
  let at = from;
  for (let child = 2 * at + 1; child < size; child = 2 * at + 1) {
    if (child + 1 < size && price[heap[child + 1]] < price[heap[child]]) child++;
    if (price[heap[child]] >= price[group]) break;
    heap[at] = heap[child];
    at = child;
  }
  heap[at] = group;
}
