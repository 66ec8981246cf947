import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { gzipSync } from 'node:zlib';
import { build } from 'esbuild';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import {
  checkout,
  createConsumer,
  installPacked,
  manifestOf,
  run,
  smokePrograms,
} from '../package/consumer.js';
import { permissionChecks } from '../package/permissions.js';

let consumer;
let packedFiles;
beforeAll(async () => {
  consumer = createConsumer();
  packedFiles = await installPacked(consumer);
});
afterAll(() => consumer.remove());

const installed = (path) => readFileSync(join(consumer.app, 'node_modules/memshare', path), 'utf8');

function linkedFiles() {
  return packedFiles
    .filter((path) => path.endsWith('.md'))
    .flatMap((page) => {
      const prose = installed(page).replace(/```[^]*?```|`[^`\n]*`/g, '');
      const links = Array.from(prose.matchAll(/\]\((?![a-z]+:)([^)#\s]+)/g), ([, link]) => link);
      return links.map((link) => posix.join(posix.dirname(page), link));
    });
}

describe('the packed library', () => {
  it('holds the build, its source and its papers, and nothing else', () => {
    const isExpected =
      /^((dist|docs)\/[\w.-]+|(examples|src)\/.+|package\.json|LICENSE|README\.md|CHANGELOG\.md)$/;
    const linked = linkedFiles();
    expect(packedFiles.filter((path) => !isExpected.test(path) && !linked.includes(path))).toEqual(
      [],
    );
    expect(packedFiles).toContain('LICENSE');
  });

  it('holds whatever its pages link to: add what is missing to `files` in package.json', () => {
    const isPacked = (link) =>
      packedFiles.some((path) => `${path}/`.startsWith(posix.join(link, '/')));
    expect(linkedFiles()).toContain('docs/guide.md');
    expect(linkedFiles().filter((link) => !isPacked(link))).toEqual([]);
  });

  it('brings no other package with it', () => {
    const names = readdirSync(join(consumer.app, 'node_modules'));
    expect(names.filter((name) => name[0] !== '.')).toEqual(['memshare']);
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

it.each(permissionChecks)('works under --permission: %s', async (_, check) => {
  expect(await check(process.execPath, consumer)).toEqual({ stdout: 'ok\n', stderr: '' });
});

describe('the packed command', () => {
  const TRACE = 'a\nb\na\na\n';
  const REPLAYED = /4 requests[^]*All tenants( +50\.00%)+\n/;
  const start = (...args) =>
    run(process.execPath, ['node_modules/memshare/dist/cli.js', ...args], consumer.app);
  beforeAll(() => writeFileSync(join(consumer.app, 'trace.txt'), TRACE));

  it('replays a trace through npx, and ends with code that runs', async () => {
    const { stdout } = await run(
      'npx',
      ['--offline', 'memshare', 'replay', 'trace.txt'],
      consumer.app,
    );
    expect(stdout).toMatch(REPLAYED);
    const code = `${stdout.slice(stdout.indexOf('import {'))} console.log(cache.stats().capacity)`;
    const pasted = await run(process.execPath, ['--input-type=module', '-e', code], consumer.app);
    expect(Number(pasted.stdout)).toBe(16 * 2 ** 20);
  });

  it.each([[['-']], [[]]])('reads standard input with %j', async (args) => {
    const running = start('replay', ...args);
    running.child.stdin.end(gzipSync(TRACE));
    expect((await running).stdout).toMatch(REPLAYED);
  });

  it('names the charting library that a report needs, before it replays', async () => {
    const failure = await start('replay', 'trace.txt', '--report', 'out.html').catch(
      (error) => error,
    );
    expect(failure).toMatchObject({ code: 1, stdout: '' });
    expect(failure.stderr).toMatch(/^--report .* npm install --save-dev echarts\n$/);
  });

  it('tells its version and its usage', async () => {
    expect((await start('--version')).stdout).toBe(`${manifestOf(checkout).version}\n`);
    expect((await start('replay', '-h')).stdout).toMatch(/^Usage: memshare replay/);
    await expect(start('play')).rejects.toThrow('There is no command "play"');
  });

  it('carries the licence of each package that is bundled into it', () => {
    const program = installed('dist/cli.js');
    const namesAfter = (pattern) =>
      new Set(Array.from(program.matchAll(pattern), ([, name]) => name));
    const bundled = namesAfter(/^\/\/ (?:.*\/)?node_modules\/([^/]+)/gm);
    expect(bundled).toContain('lru-cache');
    expect(namesAfter(/This file includes (\S+)/g)).toEqual(bundled);
  });
});
