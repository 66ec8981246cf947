import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { bindImports } from './.ci/bind-imports.js';
import { define, subpaths } from './tsup.config.js';

const inCheckout = (path) => fileURLToPath(new URL(path, import.meta.url));

export default defineConfig({
  define,
  plugins: [bindImports],
  resolve: {
    alias: [
      { find: /^memshare$/, replacement: inCheckout('src/index.ts') },
      ...subpaths.map(([name, path]) => ({
        find: `memshare/${name}`,
        replacement: inCheckout(path),
      })),
    ],
  },
  test: {
    // Only to catch a hang. A busy machine can make a test ten times slower.
    testTimeout: 600_000,
    hookTimeout: 600_000,
    // The default leaves one core idle, which is half of a small machine.
    maxWorkers: '100%',
    execArgv: ['--expose-gc'],
    projects: [
      {
        extends: true,
        test: {
          name: 'unit',
          include: ['test/**/*.test.ts', 'examples/**/*.test.ts'],
          exclude: ['test/integration/**', 'test/next/**', '**/node_modules/**'],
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
