// Installs and builds whatever is missing or out of date, so that any npm script works on a fresh clone.
import { execSync } from 'node:child_process';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';

const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
// Progress goes to stderr, so that a script's own output can be piped.
const run = (command) => execSync(command, { stdio: ['ignore', 2, 2] });

if (!changedAt('node_modules/.package-lock.json')) run('npm ci --include=dev --ignore-scripts');

const sources = readdirSync('src', { recursive: true }).map((name) => join('src', name));
const builtAt = Math.min(changedAt('dist/index.js'), changedAt('dist/index.d.ts'));
if (sources.some((path) => changedAt(path) > builtAt)) run('npm run build --silent');
