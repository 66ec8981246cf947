/** Runs one source through several caches side by side, and records how each tenant fares in each. */
import type { CleanerStats } from 'memshare';
import type { Contender, ReplayCache } from './contender.js';
import { printable } from '../input-error.js';
import type { Request } from '../traces/request.js';
import type { Source } from '../traces/source.js';

/** A replay is cut into this many equal periods: quarters of an hour, for a day. */
export const PERIODS = 96;
export const DEFAULT_TOP_TENANTS = 8;

/** What happened in one period. Memory is as it stood at the end. */
export interface Period {
  reads: number;
  misses: number;
  readBytes: number;
  missedBytes: number;
  storedBytes: number;
  refusals: number;
  bytes: number;
  target: number;
}

/** A busy tenant, or all the others together. */
export interface Group {
  name: string;
  periods: Period[];
}

export interface Result {
  name: string;
  groups: Group[];
  /** All the tenants together. */
  all: Group;
  /** Absent for lru-cache. */
  cleaner?: CleanerStats;
}

/** How each set-up fared in one capacity. */
export interface Round {
  capacity: number;
  results: Result[];
}

export interface ReplayOptions {
  /** How many of the busiest tenants have a group to themselves. */
  top?: number;
  onProgress?: (fraction: number) => void;
}

export async function replay(
  source: Source,
  contenders: Contender[],
  { top = DEFAULT_TOP_TENANTS, onProgress }: ReplayOptions = {},
): Promise<Result[]> {
  const runs = contenders.map((contender) => new Run(source, contender, top));
  let done = 0;
  for await (const batch of source.batches()) {
    for (const run of runs) for (const request of batch) run.serve(request);
    onProgress?.((done += batch.length) / source.requests);
  }
  return runs.map((run) => run.finish());
}

export function total({ periods }: Group, figure: keyof Period): number {
  return periods.reduce((sum, period) => sum + period[figure], 0);
}

export function missesOf({ all }: Result): number {
  return total(all, 'misses');
}

/** `NaN` if there were no reads. */
export function hitRate(group: Group): number {
  return 1 - total(group, 'misses') / total(group, 'reads');
}

/** The share of the bytes read that missed. */
export function byteMissRate(group: Group): number {
  return total(group, 'missedBytes') / total(group, 'readBytes');
}

export function meanBytes(group: Group): number {
  return total(group, 'bytes') / PERIODS;
}

class Run {
  private readonly cache: ReplayCache;
  private readonly groups: Group[];
  private readonly groupOf: Map<string, Group>;
  /** The caches' clock, from 0 at the first request. It never goes back. */
  private nowMs = 0;
  private served = 0;
  private period = 0;

  constructor(
    private readonly source: Source,
    private readonly contender: Contender,
    top: number,
  ) {
    const { tenants } = source;
    const names = tenants.slice(0, top + 1).map(printable);
    if (tenants.length > top + 1) names[top] = `(${tenants.length - top} others)`;
    this.groups = names.map(emptyGroup);
    this.groupOf = new Map(tenants.map((id, rank) => [id, this.groups[Math.min(rank, top)]]));
    this.cache = contender.open(tenants, () => this.nowMs);
  }

  serve(request: Request): void {
    this.advanceTo(request.timeMs - this.source.startMs);
    const period = this.groupOf.get(request.tenant)!.periods[this.period];
    if (request.op === 'delete') return this.cache.delete(request);
    if (request.op === 'touch') return this.cache.touch(request);
    if (request.op === 'get') {
      period.reads++;
      period.readBytes += request.size;
      if (this.cache.get(request)) return;
      period.misses++;
      period.missedBytes += request.size;
      if (request.isFilled) return;
    }
    if (this.cache.set(request)) period.storedBytes += request.size;
    else period.refusals++;
  }

  finish(): Result {
    while (this.period < PERIODS) this.endPeriod();
    const { contender, groups } = this;
    return { name: contender.name, groups, all: sumOf(groups), cleaner: this.cache.close() };
  }

  private advanceTo(timeMs: number): void {
    const { spanMs, requests } = this.source;
    // Where every request has the same time, their order stands in for it.
    const progress = spanMs > 0 ? timeMs / spanMs : this.served / requests;
    const period = Math.min(Math.floor(progress * PERIODS), PERIODS - 1);
    while (this.period < period) this.endPeriod();
    this.nowMs = Math.max(this.nowMs, timeMs);
    this.served++;
  }

  private endPeriod(): void {
    this.nowMs = Math.max(this.nowMs, (this.source.spanMs * (this.period + 1)) / PERIODS);
    for (const [tenant, { periods }] of this.groupOf) {
      const { bytes, target = 0 } = this.cache.memoryOf(tenant);
      periods[this.period].bytes += bytes;
      periods[this.period].target += target;
    }
    this.period++;
  }
}

function emptyGroup(name: string): Group {
  const emptyPeriod = (): Period => ({
    reads: 0,
    misses: 0,
    readBytes: 0,
    missedBytes: 0,
    storedBytes: 0,
    refusals: 0,
    bytes: 0,
    target: 0,
  });
  return { name, periods: Array.from({ length: PERIODS }, emptyPeriod) };
}

function sumOf(groups: Group[]): Group {
  const sum = emptyGroup('All tenants');
  const figures = Object.keys(sum.periods[0]) as (keyof Period)[];
  for (const { periods } of groups) {
    for (const [index, period] of periods.entries()) {
      for (const figure of figures) sum.periods[index][figure] += period[figure];
    }
  }
  return sum;
}
