/** Misses beside lru-cache and GDSF: on one trace, or on the real traces of docs/experiments.md. */
import { join } from 'node:path';
import { adaptive } from 'memshare';
import { openSource } from '../../../src/cli/command-line.js';
import { byteSize, fixed, percent, type Table } from '../../../src/cli/output/text.js';
import { lruCache } from '../../../src/cli/replay/lru-contender.js';
import { memshare } from '../../../src/cli/replay/memshare-contender.js';
import { byteMissRate, hitRate, replay, type Result } from '../../../src/cli/replay/replay.js';
import type { Experiment, Setting } from './experiment.js';
import { gdsf } from './gdsf.js';

/** The capacities in MiB at which each trace is replayed. */
const REAL_TRACES = {
  adapi: [1, 4, 16],
  nasa: [1, 4, 16],
  docker: [2, 8],
  cloudphysics: [128, 512],
  tencent2706: [8],
  tencent3300: [32],
};

const [LRU_CACHE, GDSF, DEFAULT, ADAPTIVE] = [0, 1, 2, 3];

interface Run {
  readonly name: string;
  readonly results: Result[];
}

export const real: Experiment = async (setting) =>
  tablesOf([await runOf(byteSize(setting.capacity), setting)]);

/** The folder has a file `NAME.csv.gz` for each trace. */
export async function realTraces(folder: string): Promise<Table[]> {
  const runs: Run[] = [];
  for (const [name, sizes] of Object.entries(REAL_TRACES)) {
    const source = await openSource(join(folder, `${name}.csv.gz`));
    for (const size of sizes) {
      runs.push(await runOf(`${name}, ${size} MiB`, { source, capacity: size * 2 ** 20 }));
    }
  }
  return tablesOf(runs);
}

async function runOf(name: string, { source, capacity }: Setting): Promise<Run> {
  const results = await replay(source, [
    lruCache('lru-cache', { capacity }),
    gdsf(capacity),
    memshare('Credits (default)', { capacity }),
    memshare('adaptive()', { capacity, sharing: adaptive() }),
  ]);
  return { name, results };
}

function tablesOf(runs: Run[]): Table[] {
  const missRate = ({ all }: Result) => 1 - hitRate(all);
  const rates = runs.map(({ name, results }) => [
    name,
    ...results.map((result) => percent(missRate(result), 1)),
  ]);

  function ratios(ours: number, theirs: number, rateOf = missRate, suffix = ''): string[] {
    const all = runs.map(({ results }) => rateOf(results[ours]) / rateOf(results[theirs]));
    const mean = all.reduce((product, ratio) => product * ratio) ** (1 / all.length);
    const [{ results }] = runs;
    return [
      `${results[ours].name} over ${results[theirs].name}${suffix}`,
      ...[mean, Math.min(...all), Math.max(...all)].map((ratio) => fixed(ratio, 2)),
    ];
  }

  return [
    {
      title: 'Reads that missed',
      rows: [['Run', ...runs[0].results.map(({ name }) => name)], ...rates],
    },
    {
      title: 'Ratios of misses, over all the runs',
      rows: [
        ['Ratio', 'Geometric mean', 'Best', 'Worst'],
        ratios(DEFAULT, LRU_CACHE),
        ratios(ADAPTIVE, LRU_CACHE),
        ratios(ADAPTIVE, GDSF),
        ratios(ADAPTIVE, LRU_CACHE, ({ all }) => byteMissRate(all), ', in bytes missed'),
      ],
    },
  ];
}
