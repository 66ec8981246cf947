/** Jest runs each module in a sandbox with its own `Error`, `Promise` and `Map`, and jsdom has few of Node's globals. */
import { execFile } from 'node:child_process';
import { createRequire } from 'node:module';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { startRedis } from '../../examples/redis-tier/redis-server.mjs';

const JEST = createRequire(import.meta.url).resolve('jest/bin/jest');

test.each(['node', 'jsdom'])("the built package works in Jest's %s environment", async (name) => {
  const redis = await startRedis();
  onTestFinished(() => redis.stop());
  const env = { ...process.env, REDIS_URL: redis.url };
  const config = {
    rootDir: process.cwd(),
    roots: ['test/integration/jest'],
    testMatch: ['**/*.cjs'],
    testEnvironment: name,
    testTimeout: 30_000,
    transform: {},
  };
  const args = [JEST, '--config', JSON.stringify(config), '--runInBand', '--no-watchman', '--json'];
  const { stdout, stderr } = await promisify(execFile)(process.execPath, args, { env });
  const { numPassedTests, numTotalTests } = JSON.parse(stdout);
  expect(numPassedTests).toBe(numTotalTests);
  expect(numPassedTests).toBeGreaterThan(0);
  expect(stderr).not.toMatch(/did not exit|torn down/);
});
