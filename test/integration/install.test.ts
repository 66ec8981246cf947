/** The ways in for a new user. They install from the npm registry, and use the last commit. */
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterEach, beforeEach, expect, it } from 'vitest';
import { checkout, createConsumer, run } from '../package/consumer.js';

const TIMEOUT_MS = 1_800_000;

let consumer;
beforeEach(() => void (consumer = createConsumer()));
afterEach(() => consumer.remove());

it('builds itself when it is installed from a git URL', { timeout: TIMEOUT_MS }, async () => {
  const { app } = consumer;
  await run('npm', ['install', '--no-audit', `git+${pathToFileURL(checkout)}`], app, TIMEOUT_MS);
  expect(existsSync(join(app, 'node_modules/memshare/dist/index.d.ts'))).toBe(true);
  for (const program of ['import.mjs', 'require.cjs']) {
    expect((await run(process.execPath, [program], app)).stdout).toBe('ok\n');
  }
  expect(existsSync(join(app, 'node_modules/memshare/docs/replay.md'))).toBe(true);
  writeFileSync(join(app, 'trace.txt'), 'a\na\n');
  const { stdout } = await run('npx', ['--offline', 'memshare', 'replay', 'trace.txt'], app);
  expect(stdout).toMatch(/All tenants( +50\.00%)+\n/);
});

it('installs and builds for `npm test` on a fresh clone', { timeout: TIMEOUT_MS }, async () => {
  await run('git', ['clone', '--quiet', checkout, 'clone'], consumer.root);
  const args = ['test', '--', 'test/package/exports'];
  const { stdout } = await run('npm', args, join(consumer.root, 'clone'), TIMEOUT_MS);
  expect(stdout).toMatch(/\d+ passed/);
});
