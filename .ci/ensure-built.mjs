// Installs and builds whatever is missing or out of date, so that any npm script works on a fresh clone.
// Type declarations take most of a build's time, so they are built only with --types.
import { execSync } from 'node:child_process';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';

const needsTypes = process.argv.includes('--types');
const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
// Progress goes to stderr, so that a script's own output can be piped.
const run = (command) => execSync(command, { stdio: ['ignore', 2, 2] });

if (!changedAt('node_modules/.package-lock.json')) {
  run('npm ci --include=dev --ignore-scripts --no-audit --no-fund');
}

const sources = readdirSync('src', { recursive: true }).map((name) => join('src', name));
const outputs = ['dist/index.js', 'dist/cli.js', ...(needsTypes ? ['dist/index.d.ts'] : [])];
const builtAt = Math.min(...outputs.map(changedAt));
if (sources.some((path) => changedAt(path) > builtAt)) {
  run(`npm run build --silent -- --silent ${needsTypes ? '' : '--no-dts'}`);
}
