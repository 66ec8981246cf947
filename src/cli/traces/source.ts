/**
 * A run of requests that can be read any number of times. It is read once on opening: memory cannot
 * be split evenly before the tenants are counted, and a bad row is best found before a long replay.
 */
import { basename } from 'node:path';
import { Findings } from '../formats/format.js';
import { InputError, printable } from '../input-error.js';
import { DEFAULT_SIZE, lacksSize, needsHistory } from './missing-fields.js';
import { copyIfPipe, STANDARD_INPUT } from './pipes.js';
import { inBatches, type Request, type Row } from './request.js';
import { ONLY_TENANT } from './tenants.js';
import { readBatches, readRows, type TraceOptions } from './trace.js';

type Batches<T> = AsyncIterable<T[]> | Iterable<T[]>;

export interface Profile {
  requests: number;
  /** Requests whose time is before that of an earlier one. */
  lateRequests: number;
  /** Requests that need a size, and for which the trace gives none. */
  unsizedRequests: number;
  needsHistory: boolean;
  hasTimes: boolean;
  hasTenants: boolean;
  startMs: number;
  spanMs: number;
  /** The busiest first. */
  tenants: string[];
}

export interface Source extends Profile {
  name: string;
  /** Absent for a generated source. */
  file?: { findings: Findings; defaultSize: number };
  batches(): Batches<Request>;
}

/** A cache's own limits. */
const MAX_TENANTS = 65_535;
const MAX_TENANT_CHARACTERS = 1024;

export async function fileSource(path: string, traceOptions: TraceOptions = {}): Promise<Source> {
  const { onProgress, ...options } = { ...traceOptions, copy: await copyIfPipe(path) };
  const label = path === STANDARD_INPUT ? 'Standard input' : path;
  const findings = new Findings();
  const profile = await profileOf(label, readRows(label, { ...options, onProgress }, findings));
  if (profile.requests === 0) {
    const isTable = findings.format?.hasColumns && findings.dialect === undefined;
    const lack = isTable ? 'rows below the header' : 'reads or writes in it';
    const kinds = [...findings.passedOver.keys()].slice(0, 5).map(printable).join(', ');
    throw new InputError(`${label}: there are no ${lack}${kinds && `, only: ${kinds}`}`);
  }
  return {
    ...profile,
    name: basename(label),
    file: { findings, defaultSize: options.defaultSize ?? DEFAULT_SIZE },
    batches: () => readBatches(label, options, profile.needsHistory),
  };
}

export async function generatedSource(
  name: string,
  generate: () => Iterable<Request>,
): Promise<Source> {
  const batches = (): Batches<Request> => inBatches(generate());
  return { ...(await profileOf(name, batches())), name, batches };
}

async function profileOf(name: string, batches: Batches<Row>): Promise<Profile> {
  const counts = new Map<string, number>();
  const totals = { requests: 0, lateRequests: 0, unsizedRequests: 0 };
  const traits = { needsHistory: false, hasTimes: false, hasTenants: false };
  let startMs: number | undefined;
  let endMs = 0;
  for await (const rows of batches) {
    for (const row of rows) {
      const { tenant = ONLY_TENANT, timeMs = 0, count = 1 } = row;
      if (tenant.length > MAX_TENANT_CHARACTERS) {
        throw new InputError(
          `${name}: the tenant "${printable(tenant)}" is over ${MAX_TENANT_CHARACTERS} characters long`,
        );
      }
      counts.set(tenant, (counts.get(tenant) ?? 0) + count);
      startMs ??= endMs = timeMs;
      if (timeMs < endMs) totals.lateRequests += count;
      else endMs = timeMs;
      totals.requests += count;
      if (lacksSize(row)) totals.unsizedRequests += count;
      traits.needsHistory ||= needsHistory(row);
      traits.hasTimes ||= row.timeMs !== undefined;
      traits.hasTenants ||= row.tenant !== undefined;
    }
    if (counts.size > MAX_TENANTS) {
      throw new InputError(`${name}: there are more tenants than a cache's ${MAX_TENANTS}`);
    }
  }
  const tenants = [...counts].sort((a, b) => b[1] - a[1]).map(([tenant]) => tenant);
  startMs ??= 0;
  return { ...totals, ...traits, startMs, spanMs: endMs - startMs, tenants };
}
