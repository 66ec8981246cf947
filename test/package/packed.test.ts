import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { createConsumer, installPacked, run, smokePrograms } from './consumer.js';

let consumer;
let packedFiles;
beforeAll(async () => {
  consumer = createConsumer();
  packedFiles = await installPacked(consumer);
});
afterAll(() => consumer.remove());

describe('the packed library', () => {
  it('holds the build and its papers, and nothing else', () => {
    const isExpected = /^(dist\/[\w.-]+|package\.json|LICENSE|README\.md|CHANGELOG\.md)$/;
    expect(packedFiles.filter((path) => !isExpected.test(path))).toEqual([]);
    expect(packedFiles).toContain('LICENSE');
  });

  it('brings no framework with it', () => {
    const installed = readdirSync(join(consumer.app, 'node_modules'));
    expect(installed.filter((name) => name[0] !== '.')).toEqual([
      'http-cache-semantics',
      'memshare',
    ]);
  });

  it.each([
    ["import 'memshare'", 'index.js'],
    ["require('memshare')", 'index.cjs'],
  ])("loads only its core and Node's own modules for %s", async (contents, file) => {
    const { metafile } = await build({
      stdin: { contents, resolveDir: consumer.app },
      absWorkingDir: consumer.app,
      bundle: true,
      platform: 'node',
      ignoreAnnotations: true,
      metafile: true,
      write: false,
    });
    const { imports } = metafile.inputs[`node_modules/memshare/dist/${file}`];
    expect(imports.filter(({ path }) => !path.startsWith('node:'))).toEqual([]);
  });

  it.concurrent.each(smokePrograms)(
    'cleans in a worker, and lets the process end unclosed, through %s',
    async (_, programFor) => {
      const output = await run(process.execPath, [await programFor(consumer)], consumer.root);
      expect(output).toEqual({ stdout: 'ok\n', stderr: '' });
    },
  );
});
