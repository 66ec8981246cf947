/** Runs the programs in the docs and examples against the built package, and follows the docs' links. */
import { execFile } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { describe, expect, test } from 'vitest';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const FENCED_BLOCK = /^ *```(\w*).*\n([^]*?)^ *```$/gm;
const LINK_TARGET = /\]\(([^)\s]+)[^)]*\)|^\[[^\]]+\]: +(\S+)|\b(?:src|href)="([^"]+)"/gm;

const exists = (path) => existsSync(join(ROOT, path));
const read = (path) => readFileSync(join(ROOT, path), 'utf8').replaceAll('\r\n', '\n');
const proseOf = (page) => read(page).replace(FENCED_BLOCK, '');

function filesIn(directory, extension) {
  const names = readdirSync(join(ROOT, directory)).filter((name) => name.endsWith(extension));
  return names.map((name) => `${directory}/${name}`);
}

function programsOf(page) {
  const text = read(page);
  return [...text.matchAll(FENCED_BLOCK)]
    .filter(([, language]) => language === 'js')
    .map(({ 2: source, index }) => ({
      name: `${page}:${text.slice(0, index).split('\n').length}`,
      args: ['--input-type=module', '--eval', source],
    }));
}

function relativeLinksOf(page) {
  const matches = proseOf(page)
    .replace(/`[^`\n]*`/g, '')
    .matchAll(LINK_TARGET);
  const targets = Array.from(matches, (match) => match[1] ?? match[2] ?? match[3]);
  return targets.filter((target) => !/^[a-z]+:/.test(target));
}

/** The anchors that GitHub gives a page's headings. */
function anchorsOf(page) {
  return Array.from(proseOf(page).matchAll(/^#+ (.*)/gm), ([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  );
}

function resolves(page, link) {
  const [path, anchor] = link.split('#');
  const target = path === '' ? page : join(dirname(page), decodeURI(path));
  if (!exists(target)) return false;
  return !anchor || !target.endsWith('.md') || anchorsOf(target).includes(anchor);
}

const pages = ['README.md', 'CHANGELOG.md', ...filesIn('docs', '.md')];
const examples = filesIn('examples', '.mjs').map((name) => ({ name, args: [name] }));

describe.concurrent('runs to its end with no error or warning from the cache', () => {
  test.for([...pages.flatMap(programsOf), ...examples])('$name', async ({ args }, { expect }) => {
    // In the package's own directory, 'memshare' resolves through its exports to dist.
    const options = { cwd: ROOT, timeout: 300_000 };
    const { stderr } = await promisify(execFile)(process.execPath, args, options);
    expect(stderr).not.toContain('MemshareWarning');
  });
});

test.each(pages)('every relative link in %s resolves', (page) => {
  expect(relativeLinksOf(page).filter((link) => !resolves(page, link))).toEqual([]);
});
