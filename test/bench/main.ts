/**
 * `npm run bench [-- GROUP...]`: every group, or the named ones, as Markdown tables. Compare figures
 * only within one run.
 *
 * To add a group, give `SPEED_GROUPS` or `REAL_GROUPS` a method, or name a folder with a main.ts
 * of its own in `PROGRAMS`.
 */
import { execFileSync } from 'node:child_process';
import { cpus } from 'node:os';
import { fileURLToPath } from 'node:url';
import { SPEED_GROUPS } from './speed/groups.js';
import { REAL_GROUPS } from './speed/real-groups.js';

const PROGRAMS = ['threads', 'snapshot', 'http', 'container', 'redis', 'bus'];

function run(folder: string) {
  const path = fileURLToPath(new URL(`${folder}/main.ts`, import.meta.url));
  execFileSync(process.execPath, ['--import', 'tsx', path], { stdio: 'inherit' });
}

const GROUPS = {
  ...SPEED_GROUPS,
  ...REAL_GROUPS,
  ...Object.fromEntries(PROGRAMS.map((folder) => [folder, () => run(folder)])),
};

const wanted = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(GROUPS);
if (!wanted.every((name) => Object.hasOwn(GROUPS, name))) {
  console.error(`usage: npm run bench [-- GROUP...]\ngroups: ${Object.keys(GROUPS).join(' ')}`);
  process.exit(2);
}
console.log(`Node ${process.version}, ${cpus().length} cores of ${cpus()[0].model}`);
for (const name of wanted) await GROUPS[name]();
