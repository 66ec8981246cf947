/** The declared types are checked in test/integration/types.test.ts, since they are slow to build. */
import { execFileSync } from 'node:child_process';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { checkout, manifestOf } from './consumer.js';
import { EXPORTS, words } from './pinned-exports.js';

const { exports } = manifestOf(checkout);

it('has these entry points', () => {
  expect(Object.keys(exports)).toEqual([...Object.keys(EXPORTS), './package.json']);
});

describe.each(Object.entries(EXPORTS))('%s', (path, { values }) => {
  const load = {
    import: (file) => import(file),
    require: createRequire(import.meta.url),
  };

  it.each(['import', 'require'])('exports the pinned names to %s', async (condition) => {
    const files = exports[path][condition];
    const loaded = await load[condition](join(checkout, files.default));
    expect(Object.keys(loaded).sort()).toEqual(words(values));
  });
});

it("lets Node find the names of the core's CommonJS build", () => {
  const program = `import * as core from './dist/index.cjs'; console.log(typeof core.Memshare);`;
  const args = ['--input-type=module', '--eval', program];
  expect(execFileSync(process.execPath, args, { cwd: checkout, encoding: 'utf8' })).toBe(
    'function\n',
  );
});
