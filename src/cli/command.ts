/** `memshare replay`: opens the trace, replays it at each capacity, and prints the result. */
import { writeFile } from 'node:fs/promises';
import { npmFolder, openSource, showProgress } from './command-line.js';
import { helpFor, type Options, parseOptions } from './options.js';
import { byteSize, plainText } from './output/text.js';
import { renderReport } from './output/html-report.js';
import { CODE_TITLE, summarize } from './output/summary.js';
import { loadECharts } from './output/svg.js';
import { replay, type Round } from './replay/replay.js';
import { type SetUp, setUpsFor } from './replay/set-ups.js';
import { isInputPiped, STANDARD_INPUT } from './traces/pipes.js';
import type { Source } from './traces/source.js';

/** How the command was started. */
export interface Invocation {
  /** What the user typed to start it. */
  command: string;
  /** What paths are relative to. */
  folder: string;
  /** Whether standard input is read when no trace is named, even without `-`. */
  takesInput: boolean;
}

const byNpmStart = (): Invocation => ({
  command: 'npm start --',
  folder: npmFolder(),
  takesInput: false,
});

export async function replayCommand(args: string[], invocation = byNpmStart()): Promise<void> {
  const options = parseOptions(args, invocation.folder);
  const { reportPath } = options;
  if (options.wantsHelp) return console.log(helpFor(invocation.command));
  // If ECharts is missing, say so before a long replay rather than after it.
  if (reportPath !== undefined) await loadECharts();

  const isPiped = options.path === undefined && invocation.takesInput && (await isInputPiped());
  const source = await openSource(isPiped ? STANDARD_INPUT : options.path, options.trace);
  const setUps = setUpsFor(options);
  const rounds = await replayEach(source, setUps, options);
  const { heading, verdicts, tables, notes, code } = summarize(source, rounds, setUps);
  const paragraphs = verdicts.map((sentences) => sentences.join('\n'));
  console.log([heading, ...paragraphs, ...tables.map(plainText)].join('\n\n'));
  if (notes.length > 0) console.log(`\n${notes.join('\n')}`);

  if (reportPath !== undefined) {
    await writeFile(reportPath, await renderReport(source, rounds, setUps));
    console.log(`\nThe report is in ${reportPath}`);
  }
  if (code) console.log(`\n${CODE_TITLE}:\n\n${code}`);
}

/** One capacity after another, so that comparing several takes no more memory than the largest. */
async function replayEach(
  source: Source,
  setUps: SetUp[],
  { capacities, top }: Options,
): Promise<Round[]> {
  const rounds: Round[] = [];
  for (const capacity of capacities) {
    const contenders = setUps.map((setUp) => setUp.at(capacity));
    const onProgress = showProgress(`Replaying in ${byteSize(capacity)}:`);
    rounds.push({ capacity, results: await replay(source, contenders, { top, onProgress }) });
  }
  return rounds;
}
