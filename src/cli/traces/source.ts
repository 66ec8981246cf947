/**
 * A run of requests that can be read any number of times. It is read once on opening: memory cannot
 * be split evenly before the tenants are counted, and a bad row is best found before a long replay.
 */
import { statSync } from 'node:fs';
import { basename } from 'node:path';
import type { Header } from './header.js';
import { InputError } from '../input-error.js';
import type { Request } from './request.js';
import type { ReadOptions } from './text-file.js';
import { readBatches } from './trace.js';

type Batches = AsyncIterable<Request[]> | Iterable<Request[]>;

export interface Profile {
  requests: number;
  /** Requests whose time is before that of an earlier one. */
  lateRequests: number;
  startMs: number;
  spanMs: number;
  /** The busiest first. */
  tenants: string[];
}

export interface Source extends Profile {
  name: string;
  /** The columns of its file that are not read. */
  otherColumns: string[];
  batches(): Batches;
}

/** As many as a cache can have. */
const MAX_TENANTS = 65_535;
const BATCH_REQUESTS = 8192;

export async function fileSource(path: string, options: ReadOptions = {}): Promise<Source> {
  if (isPipe(path)) throw new InputError(`${path}: a trace is read twice, so it cannot be a pipe`);
  const otherColumns: string[] = [];
  const onHeader = (header: Header): number => otherColumns.push(...header.otherColumns);
  const profile = await profileOf(path, readBatches(path, { ...options, onHeader }));
  const batches = (): Batches => readBatches(path, { encoding: options.encoding });
  return { ...profile, name: basename(path), otherColumns, batches };
}

export async function generatedSource(
  name: string,
  generate: () => Iterable<Request>,
): Promise<Source> {
  const batches = (): Batches => inBatches(generate());
  return { ...(await profileOf(name, batches())), name, otherColumns: [], batches };
}

function isPipe(path: string): boolean {
  try {
    const stats = statSync(path);
    return !stats.isFile() && !stats.isDirectory();
  } catch {
    // Reading it will fail too, and say why.
    return false;
  }
}

async function profileOf(name: string, batches: Batches): Promise<Profile> {
  const counts = new Map<string, number>();
  let requests = 0;
  let lateRequests = 0;
  let startMs: number | undefined;
  let endMs = -Infinity;
  for await (const batch of batches) {
    for (const { tenant, timeMs } of batch) {
      counts.set(tenant, (counts.get(tenant) ?? 0) + 1);
      startMs ??= timeMs;
      if (timeMs < endMs) lateRequests++;
      else endMs = timeMs;
    }
    requests += batch.length;
    if (counts.size > MAX_TENANTS) {
      throw new InputError(`${name}: there are more tenants than a cache's ${MAX_TENANTS}`);
    }
  }
  if (startMs === undefined) throw new InputError(`${name}: there are no rows below the header`);
  const tenants = [...counts].sort((a, b) => b[1] - a[1]).map(([tenant]) => tenant);
  return { requests, lateRequests, startMs, spanMs: endMs - startMs, tenants };
}

function* inBatches(requests: Iterable<Request>): Generator<Request[]> {
  let batch: Request[] = [];
  for (const request of requests) {
    if (batch.push(request) < BATCH_REQUESTS) continue;
    yield batch;
    batch = [];
  }
  yield batch;
}
