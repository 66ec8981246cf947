/**
 * `npm run chart [-- SPEEDS]`: draws docs/peers.svg. Misses come from docs/experiments.md, and speeds
 * from docs/performance.md, or else from a file with the output of `npm run bench -- peers`.
 */
import { readFile, writeFile } from 'node:fs/promises';
import { parseCommandLine, runCommand, toInputPath } from '../../../src/cli/command-line.js';
import { drawPeers } from './peers.js';

await runCommand(async (args) => {
  const speedsPath = toInputPath(parseCommandLine(args, {}).file) ?? 'docs/performance.md';
  const speeds = await readFile(speedsPath, 'utf8');
  const experiments = await readFile('docs/experiments.md', 'utf8');
  await writeFile('docs/peers.svg', await drawPeers(speeds, experiments));
});
