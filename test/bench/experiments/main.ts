/** `npm run experiments`: the paper's experiments, as Markdown. See docs/experiments.md. */
import { readFile, writeFile } from 'node:fs/promises';
import {
  badFlag,
  openSource,
  parseCommandLine,
  runCommand,
  toCapacity,
  toOutputPath,
  toInputPath,
} from '../../../src/cli/command-line.js';
import { InputError } from '../../../src/cli/input-error.js';
import { byteSize, type Table } from '../../../src/cli/output/text.js';
import { describe } from '../../../src/cli/output/summary.js';
import { rankings, segments } from './eviction.js';
import type { Experiment, Setting } from './experiment.js';
import { escape, markdown, replaceTable } from './markdown.js';
import { memcached } from './memcached.js';
import { misses } from './misses.js';
import { patterns } from './patterns.js';
import { memoryFollowsDemand, reservedReport } from './pictures.js';
import { real, realTraces } from './real.js';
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
  real,
  patterns,
  writes,
  memcached,
};
const NAMES = Object.keys(EXPERIMENTS);
/** The comparison with memcached has a page of its own, and the tables of `real` come from `--real`. */
const NAMES_IN_PAGE = NAMES.filter((name) => name !== 'memcached' && name !== 'real');
const PAGE = 'docs/experiments.md';
const PAGE_PICTURE = 'docs/memory-follows-demand.svg';

const HELP = `Usage: npm run experiments -- [TRACE] [flags]

Runs the paper's experiments on a trace (see npm start -- --help), or on the generated workload, and
prints Markdown tables with the paper's figures beside ours.

Flags:
  --only NAME,NAME     run only some of the experiments
  --capacity SIZE      the memory that each set-up gets (default: 16MiB)
  --report FILE.html   draw memory, target and miss rate over time, with 0 to 100% reserved
  --picture FILE.svg   draw each tenant's reads above its memory
  --real FOLDER        replay the six real traces of ${PAGE}, and nothing else
  --update-docs        put the tables in ${PAGE}, and draw its picture again
  -h, --help           show this text

With --report or --picture, no experiment runs unless --only names it.

Experiments: ${NAMES.join(', ')}`;

await runCommand(async (args) => {
  const { flags, file } = parseCommandLine(args, {
    only: { type: 'string', multiple: true },
    capacity: { type: 'string', default: '16MiB' },
    report: { type: 'string' },
    picture: { type: 'string' },
    real: { type: 'string' },
    'update-docs': { type: 'boolean' },
    help: { type: 'boolean', short: 'h' },
  });
  if (flags.help) return console.log(HELP);
  const path = toInputPath(file);
  const reportPath = toOutputPath('report', flags.report, '.html');
  const picturePath = toOutputPath('picture', flags.picture, '.svg');
  const updatesDocs = flags['update-docs'];
  async function show(tables: Table[]): Promise<void> {
    for (const table of tables) {
      console.log(`\n${markdown(table)}`);
      if (updatesDocs) await writeFile(PAGE, replaceTable(await readFile(PAGE, 'utf8'), table));
    }
  }
  if (flags.real !== undefined) return show(await realTraces(toInputPath(flags.real)!));

  const usual = updatesDocs ? NAMES_IN_PAGE : reportPath || picturePath ? [] : NAMES;
  const chosen = flags.only?.flatMap(toNames) ?? usual;
  const setting = { capacity: toCapacity(flags.capacity), path, source: await openSource(path) };
  if (updatesDocs) checkIsOfPage(setting, chosen);

  console.log(`${escape(describe(setting.source))}, in ${byteSize(setting.capacity)}`);
  if (reportPath) await writeFile(reportPath, await reservedReport(setting));
  if (picturePath) await writeFile(picturePath, await memoryFollowsDemand(setting));
  for (const name of chosen) {
    console.log(`\n## ${name}`);
    await show(await EXPERIMENTS[name](setting));
  }
  if (updatesDocs && !flags.only) {
    const generated = { ...setting, source: await openSource(undefined) };
    await writeFile(PAGE_PICTURE, await memoryFollowsDemand(generated));
  }
});

/** The page's words are about one trace in one capacity. */
function checkIsOfPage({ source, capacity }: Setting, chosen: string[]): void {
  if (chosen.includes('real')) throw new InputError('--update-docs takes those tables from --real');
  if (source.requests === 1_505_721 && capacity === 16 * 2 ** 20) return;
  throw new InputError('--update-docs needs the trace that npm run five-tenants builds, in 16MiB');
}

function toNames(list: string): string[] {
  const names = list.split(',').map((name) => name.trim());
  const unknown = names.find((name) => !NAMES.includes(name));
  if (unknown !== undefined) throw badFlag('only', `among ${NAMES.join(', ')}`, unknown);
  return names;
}
