/**
 * The paper's Algorithm 1, run from the other end. The paper keeps the highest-ranked entry of the
 * tenant with the highest need until the output is full. This evicts the lowest-ranked entry of the
 * tenant with the lowest need until enough is freed. The survivors are the same, but no entry is lost
 * because a larger one before it did not fit, and a tenant can be left alone at its guarantee.
 *
 * It reads and writes nothing but the table, so it can run on either thread.
 */
import { INDEX_CHARGE_BYTES } from '../tenants/tenant.js';
import { EVICT, NO_ROW, type PassTable } from './pass-table.js';

export interface Quota {
  readonly candidateCount: number;
  readonly groupCount: number;
  readonly goalBytes: number;
  /** A tenant whose need has risen past this loses no more, even if the goal is not met. */
  readonly maxNeed: number;
}

/** Marks the victims, and returns their bytes. */
export function chooseVictims(table: PassTable, quota: Quota): number {
  const { need, heldBytes, evictableBytes, lowestRow, heap, sizeBytes, verdict } = table;
  const nextRow = queueByRank(table, quota);
  let heapSize = 0;
  for (let group = 0; group < quota.groupCount; group++) {
    if (lowestRow[group] !== NO_ROW) heap[heapSize++] = group;
  }
  for (let i = (heapSize >> 1) - 1; i >= 0; i--) siftDown(heap, need, heapSize, i);

  let freedBytes = 0;
  while (heapSize > 0 && freedBytes < quota.goalBytes && need[heap[0]] <= quota.maxNeed) {
    const group = heap[0];
    const row = lowestRow[group];
    const chargeBytes = sizeBytes[row] + INDEX_CHARGE_BYTES;
    verdict[row] = EVICT;
    freedBytes += sizeBytes[row];
    need[group] *= heldBytes[group] / Math.max(1, heldBytes[group] - chargeBytes);
    heldBytes[group] -= chargeBytes;
    evictableBytes[group] -= chargeBytes;
    lowestRow[group] = nextRow[row];
    if (lowestRow[group] === NO_ROW || evictableBytes[group] <= 0) heap[0] = heap[--heapSize];
    siftDown(heap, need, heapSize, 0);
  }
  return freedBytes;
}

/** Links each group's candidates from `lowestRow` upwards by rank, and returns the links. */
function queueByRank(table: PassTable, { candidateCount, groupCount }: Quota): Int32Array {
  const { rank, owner, lowestRow } = table;
  let sorted = table.candidates;
  let other = table.spare;
  for (let width = 1; width < candidateCount; width *= 2) {
    for (let start = 0; start < candidateCount; start += 2 * width) {
      const middle = Math.min(start + width, candidateCount);
      merge(rank, sorted, other, start, middle, Math.min(middle + width, candidateCount));
    }
    [sorted, other] = [other, sorted];
  }

  lowestRow.fill(NO_ROW, 0, groupCount);
  for (let i = candidateCount - 1; i >= 0; i--) {
    const row = sorted[i];
    other[row] = lowestRow[owner[row]];
    lowestRow[owner[row]] = row;
  }
  return other;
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

function siftDown(heap: Int32Array, need: Float64Array, size: number, from: number): void {
  const group = heap[from];
  let at = from;
  for (let child = 2 * at + 1; child < size; child = 2 * at + 1) {
    if (child + 1 < size && need[heap[child + 1]] < need[heap[child]]) child++;
    if (need[heap[child]] >= need[group]) break;
    heap[at] = heap[child];
    at = child;
  }
  heap[at] = group;
}
