import { writeFile } from 'node:fs/promises';
import { idleTax, partitioned, sharedWithCredits } from '../index.js';
import { openSource } from './command-line.js';
import type { Contender } from './replay/contender.js';
import { plainText } from './output/format.js';
import { lruCache } from './replay/lru-contender.js';
import { memshare } from './replay/memshare-contender.js';
import { HELP, type Options, parseOptions } from './options.js';
import { showProgress } from './progress.js';
import { replay } from './replay/replay.js';
import { summarize } from './output/summary.js';

export async function replayCommand(args: string[]): Promise<void> {
  const options = parseOptions(args);
  const { path, encoding, capacity, top, reportPath } = options;
  if (options.wantsHelp) return console.log(HELP);

  const source = await openSource(path, encoding);
  const onProgress = showProgress('Replaying');
  const results = await replay(source, contendersFor(options), { top, onProgress });
  const { heading, tables, notes } = summarize(source, capacity, results);
  console.log([heading, ...tables.map(plainText), ...notes].join('\n\n'));

  if (reportPath === undefined) return;
  // The charting library is slow to load, so only a report pays for it.
  const { renderReport } = await import('./output/report.js');
  await writeFile(reportPath, renderReport(source, capacity, results));
  console.log(`\nThe report is in ${reportPath}`);
}

function contendersFor({ capacity, ranking, reservedShare, idleTimeMs }: Options): Contender[] {
  const allReserved = { capacity, ranking, reservedShare: 1 };
  return [
    lruCache('lru-cache each', { capacity, perTenant: true }),
    lruCache('lru-cache shared', { capacity }),
    memshare('partitioned', { ...allReserved, sharing: partitioned() }),
    memshare('idle tax', { ...allReserved, sharing: idleTax({ idleTime: idleTimeMs }) }),
    memshare('credits', { capacity, ranking, reservedShare, sharing: sharedWithCredits() }),
  ];
}
