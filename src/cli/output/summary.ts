/** What a replay found, as tables and sentences that the terminal and the report both show. */
import {
  byteSize,
  byteUnit,
  count,
  duration,
  fixed,
  percent,
  plural,
  type Table,
} from './format.js';
import { printable } from '../input-error.js';
import { type Group, hitRate, meanBytes, type Result, total } from '../replay/replay.js';
import type { Source } from '../traces/source.js';

export interface Summary {
  heading: string;
  tables: Table[];
  notes: string[];
}

/** The first result is the one that the others are measured against. */
export function summarize(source: Source, capacity: number, results: Result[]): Summary {
  // Small enough that a tenant's share still shows where there are thousands.
  const unit = byteUnit(capacity / Math.ceil(source.tenants.length / 10));
  const header = ['Tenant', ...results.map(({ name }) => name)];
  const hitRates = rowsByTenant(results, (group) => percent(hitRate(group)));
  const memory = rowsByTenant(results, (group) => fixed(meanBytes(group) / unit.size, 2));
  return {
    heading: `${describe(source)}, in ${byteSize(capacity)}`,
    tables: [
      { title: 'Hit rate', rows: [header, ...hitRates] },
      { title: `Mean memory (${unit.name})`, rows: [header, ...memory] },
      missTable(results),
    ],
    notes: [...columnNote(source), ...lateNote(source), ...results.flatMap(refusalNote)],
  };
}

export function describe({ name, requests, tenants, spanMs }: Source): string {
  const traffic = `${plural(requests, 'request')} from ${plural(tenants.length, 'tenant')}`;
  return `${printable(name)}: ${traffic} over ${duration(spanMs)}`;
}

/** A row for each group and one for them all, with a column for each result. */
export function rowsByTenant(results: Result[], cell: (group: Group) => string): string[][] {
  const columns = results.map(({ groups, all }) => [...groups, all]);
  return columns[0].map(({ name }, row) => [name, ...columns.map((groups) => cell(groups[row]))]);
}

function missTable(results: Result[]): Table {
  const [baseline] = results;
  const rows = results.map(({ name, all }) => {
    const misses = total(all, 'misses');
    return [name, count(misses), fixed(misses / total(baseline.all, 'misses'), 2, '×')];
  });
  return { title: 'Misses', rows: [['Set-up', 'Misses', `Against ${baseline.name}`], ...rows] };
}

function columnNote({ otherColumns }: Source): string[] {
  if (otherColumns.length === 0) return [];
  return [`Columns that were not read: ${otherColumns.map(printable).join(', ')}.`];
}

function lateNote({ lateRequests }: Source): string[] {
  if (lateRequests === 0) return [];
  return [`Out of time order: ${plural(lateRequests, 'row')}, replayed at the latest time so far.`];
}

function refusalNote({ name, all }: Result): string[] {
  const refusals = total(all, 'refusals');
  if (refusals === 0) return [];
  return [`Too large for ${name}, and so not stored: ${plural(refusals, 'value')}.`];
}
