/**
 * Counts a tenant's values that do not compress, so that little time is spent on more like them.
 *
 * A tenant may store tokens or images between values that compress well. So values are put in groups,
 * by kind and rough size, and each group has its own count of failures in a row. A group that keeps
 * failing is tried only in short rounds, far apart.
 */
import { KIND_MASK } from '../log/record.js';

/** Enough values to fill a small dictionary, and to see whether it helps. */
export const ROUND_VALUES = 16;
/** All values are tried until this many in a row have failed. Then a round starts once in each period. */
const MAX_FAILURES = 8 * ROUND_VALUES;
const PERIOD_VALUES = 16 * ROUND_VALUES;

/** Sizes in one group are within a factor of four. */
export function groupOf(kind: number, lengthBytes: number): number {
  return (Math.clz32(lengthBytes) >> 1) * (KIND_MASK + 1) + kind;
}

/** Whether to try the value that follows so many failures in its group. */
export function isWorthTrying(failures: number): boolean {
  return failures < MAX_FAILURES || failures % PERIOD_VALUES < ROUND_VALUES;
}

/** A value that was not tried counts as a failure. */
export class CompressionFailures {
  private byGroup: Map<number, number> | undefined = undefined;
  private inAllGroups = 0;

  of(group: number): number {
    return this.byGroup?.get(group) ?? 0;
  }

  add(group: number): void {
    (this.byGroup ??= new Map()).set(group, this.of(group) + 1);
    this.inAllGroups++;
  }

  reset(group: number): void {
    this.byGroup?.delete(group);
    this.inAllGroups = 0;
  }

  /** Whether the group has just failed a whole round, while no other group has had a recent success. */
  isTimeToStartAgain(group: number): boolean {
    const failures = this.of(group);
    return failures % ROUND_VALUES === 0 && this.inAllGroups >= Math.min(failures, PERIOD_VALUES);
  }
}
