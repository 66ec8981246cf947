/** What a replay found, as tables and sentences that the terminal and the report both show. */
import { printable } from '../input-error.js';
import {
  byteMissRate,
  type Group,
  hitRate,
  meanBytes,
  missesOf,
  type Result,
  type Round,
} from '../replay/replay.js';
import type { SetUp } from '../replay/set-ups.js';
import type { Source } from '../traces/source.js';
import { byteSize, byteUnit, count, duration, fixed, percent, plural, type Table } from './text.js';
import { refusalNotes, tieNotes, traceNotes } from './notes.js';
import { bestSettings, compare, verdictOn } from './verdict.js';

export interface Summary {
  heading: string;
  /** A paragraph for each capacity, as its sentences. */
  verdicts: string[][];
  tables: Table[];
  notes: string[];
  code?: string;
}

export const CODE_TITLE = 'The settings with which Memshare did best';

/** Without `setUps`, which say whose each result is, the summary has no verdict. */
export function summarize(source: Source, rounds: Round[], setUps?: SetUp[]): Summary {
  const sizes = rounds.map(({ capacity }) => byteSize(capacity));
  const where = (index: number): string => (rounds.length > 1 ? ` in ${sizes[index]}` : '');
  const comparisons = setUps ? compare(rounds, setUps) : [];
  return {
    heading: `${describe(source)}, in ${new Intl.ListFormat('en-GB').format(sizes)}`,
    verdicts: comparisons.map(verdictOn),
    tables: [
      ...rounds.flatMap((round, index) =>
        tablesOf(source, round, where(index), comparisons.at(index)?.theirs),
      ),
      ...(rounds.length > 1 ? [capacityTable(rounds)] : []),
      ...(setUps ? [keyTo(setUps)] : []),
    ],
    notes: [
      ...traceNotes(source),
      ...rounds.flatMap((round, index) => refusalNotes(round, where(index))),
      ...rounds.flatMap(({ results }, index) => tieNotes(results, where(index))),
    ],
    code: comparisons.length > 0 ? bestSettings(comparisons, source.tenants) : undefined,
  };
}

export function describe({ name, requests, tenants, spanMs, hasTimes }: Source): string {
  const traffic = `${plural(requests, 'request')} from ${plural(tenants.length, 'tenant')}`;
  return `${printable(name)}: ${traffic}${hasTimes ? ` over ${duration(spanMs)}` : ''}`;
}

/** A row for each group and one for them all, with a column for each result. */
export function rowsByTenant(results: Result[], cell: (group: Group) => string): string[][] {
  const columns = results.map(({ groups, all }) => [...groups, all]);
  return columns[0].map(({ name }, row) => [name, ...columns.map((groups) => cell(groups[row]))]);
}

function keyTo(setUps: SetUp[]): Table {
  const rows = setUps.map(({ name, description }) => [name, description]);
  return { title: 'Set-ups', rows: [['Column', 'What it is'], ...rows], isProse: true };
}

function tablesOf(
  source: Source,
  { capacity, results }: Round,
  where: string,
  baseline = results[0],
): Table[] {
  // The unit is small enough to show one tenant's share among thousands.
  const unit = byteUnit(capacity / Math.ceil(source.tenants.length / 10));
  const header = ['Tenant', ...results.map(({ name }) => name)];
  const hitRates = rowsByTenant(results, (group) => percent(hitRate(group)));
  const memory = rowsByTenant(results, (group) => fixed(meanBytes(group) / unit.size, 2));
  const misses = results.map((result) => [
    result.name,
    count(missesOf(result)),
    fixed(missesOf(result) / missesOf(baseline), 2, '×'),
    percent(byteMissRate(result.all)),
  ]);
  return [
    { title: `Hit rate${where}`, rows: [header, ...hitRates] },
    { title: `Mean memory (${unit.name})${where}`, rows: [header, ...memory] },
    {
      title: `Misses${where}`,
      rows: [['Set-up', 'Misses', `Against ${baseline.name}`, 'Bytes missed'], ...misses],
    },
  ];
}

function capacityTable(rounds: Round[]): Table {
  const header = ['Capacity', ...rounds[0].results.map(({ name }) => name)];
  const rows = rounds.map(({ capacity, results }) => [
    byteSize(capacity),
    ...results.map(({ all }) => percent(hitRate(all))),
  ]);
  return { title: 'Hit rate by capacity', rows: [header, ...rows] };
}
