import { execFile } from 'node:child_process';
import { readdirSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { scratchDirectory } from './helpers.js';

const FLAG = process.allowedNodeEnvironmentFlags.has('--permission')
  ? '--permission'
  : '--experimental-permission';

const PROGRAM = `
  import { Memshare } from 'memshare';
  const cache = new Memshare({ capacity: '1MiB' });
  const path = process.argv[1];
  try {
    for (const key of ['first', 'second']) {
      cache.set('a', key, 1);
      await cache.save(path);
    }
    cache.clear();
    console.log((await cache.restore(path)).entries);
  } catch (error) {
    console.log(error.code, error.message);
  }`;

async function saveAndRestore(path, writable) {
  const grants = [FLAG, '--allow-fs-read=*', `--allow-fs-write=${writable}`];
  const args = [...grants, '--input-type=module', '--eval', PROGRAM, path];
  return (await promisify(execFile)(process.execPath, args)).stdout;
}

test('under the permission model, a snapshot is saved, replaced and restored', async () => {
  const directory = realpathSync(scratchDirectory());
  expect(await saveAndRestore(join(directory, 'cache'), directory)).toBe('2\n');
  expect(readdirSync(directory)).toEqual(['cache']);
});

test('a grant for the file alone gives an error that says what is needed', async () => {
  const path = join(realpathSync(scratchDirectory()), 'cache');
  expect(await saveAndRestore(path, path)).toMatch(/^ERR_ACCESS_DENIED .*Save into a directory/);
});
