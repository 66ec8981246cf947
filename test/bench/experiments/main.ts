/** `npm run experiments`: the paper's experiments, as Markdown. See docs/experiments.md. */
import { writeFile } from 'node:fs/promises';
import {
  badFlag,
  openSource,
  parseCommandLine,
  runCommand,
  toCapacity,
  toOutputPath,
  toTracePath,
} from '../../../src/cli/command-line.js';
import { byteSize } from '../../../src/cli/output/format.js';
import { describe } from '../../../src/cli/output/summary.js';
import { rankings, segments } from './eviction.js';
import type { Experiment } from './experiment.js';
import { escape, markdown } from './markdown.js';
import { memcached } from './memcached.js';
import { misses } from './misses.js';
import { patterns } from './patterns.js';
import { memoryFollowsDemand, reservedReport } from './pictures.js';
import { priority, reserved, sharing, tax } from './sharing.js';
import { writes } from './writes.js';

const EXPERIMENTS: Record<string, Experiment> = {
  sharing,
  reserved,
  priority,
  tax,
  segments,
  rankings,
  misses,
  patterns,
  writes,
  memcached,
};
const NAMES = Object.keys(EXPERIMENTS);

const HELP = `Usage: npm run experiments -- [TRACE] [flags]

Runs the paper's experiments on a trace (see npm start -- --help), or on the generated workload, and
prints Markdown tables with the paper's figures beside ours.

Flags:
  --only NAME,NAME     run only some of the experiments
  --capacity SIZE      the memory that each set-up gets (default: 16MiB)
  --report FILE.html   draw memory, target and miss rate over time, with 0 to 100% reserved
  --picture FILE.svg   draw each tenant's reads above its memory
  -h, --help           show this text

With --report or --picture, no experiment runs unless --only names it.

Experiments: ${NAMES.join(', ')}`;

await runCommand(async (args) => {
  const { flags, file } = parseCommandLine(args, {
    only: { type: 'string', multiple: true },
    capacity: { type: 'string', default: '16MiB' },
    report: { type: 'string' },
    picture: { type: 'string' },
    help: { type: 'boolean', short: 'h' },
  });
  if (flags.help) return console.log(HELP);
  const path = toTracePath(file);
  const reportPath = toOutputPath('report', flags.report, '.html');
  const picturePath = toOutputPath('picture', flags.picture, '.svg');
  const chosen = flags.only?.flatMap(toNames) ?? (reportPath || picturePath ? [] : NAMES);
  const setting = { capacity: toCapacity(flags.capacity), path, source: await openSource(path) };

  console.log(`${escape(describe(setting.source))}, in ${byteSize(setting.capacity)}`);
  if (reportPath) await writeFile(reportPath, await reservedReport(setting));
  if (picturePath) await writeFile(picturePath, await memoryFollowsDemand(setting));
  for (const name of chosen) {
    console.log(`\n## ${name}`);
    for (const table of await EXPERIMENTS[name](setting)) console.log(`\n${markdown(table)}`);
  }
});

function toNames(list: string): string[] {
  const names = list.split(',').map((name) => name.trim());
  const unknown = names.find((name) => !NAMES.includes(name));
  if (unknown !== undefined) throw badFlag('only', `among ${NAMES.join(', ')}`, unknown);
  return names;
}
