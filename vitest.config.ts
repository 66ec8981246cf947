import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { define } from './tsup.config.js';

const source = fileURLToPath(new URL('src', import.meta.url));

export default defineConfig({
  define,
  resolve: {
    alias: [
      { find: /^memshare$/, replacement: `${source}/index.ts` },
      { find: /^memshare\/(\w+)$/, replacement: `${source}/$1/index.ts` },
    ],
  },
  test: {
    testTimeout: 60_000,
    hookTimeout: 120_000,
    execArgv: ['--expose-gc'],
    projects: [
      {
        extends: true,
        test: {
          name: 'unit',
          include: ['test/**/*.test.ts', 'examples/**/*.test.ts'],
          exclude: ['test/integration/**'],
        },
      },
      {
        extends: true,
        test: {
          name: 'integration',
          include: ['test/integration/**/*.test.ts'],
          fileParallelism: false,
        },
      },
    ],
  },
});
