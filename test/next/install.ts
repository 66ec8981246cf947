import { execSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

/** The folder whose `node_modules` has Next.js. */
export const NEXT_FOLDER = fileURLToPath(new URL('.', import.meta.url));

const readJson = (file) => JSON.parse(readFileSync(NEXT_FOLDER + file, 'utf8'));

/** Installs Next.js, unless the version in package.json is there already. */
export function installNext() {
  const installed = 'node_modules/next/package.json';
  const wanted = readJson('package.json').dependencies.next;
  if (existsSync(NEXT_FOLDER + installed) && readJson(installed).version === wanted) return;
  execSync('npm ci --ignore-scripts --no-audit --no-fund', { cwd: NEXT_FOLDER, stdio: 'pipe' });
}
