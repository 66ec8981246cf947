import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { replayCommand } from '../../src/cli/command.js';
import { InputError } from '../../src/cli/input-error.js';
import { generateWorkload } from '../../src/cli/traces/workload.js';
import { scratchFolder } from './files.js';

const { folder, save } = scratchFolder();
const HEADER = 'time,tenant,key,size\n';
save(`${HEADER}0,shop,a,10\n1,shop,a,10\n`, 'small.csv');

beforeEach(() => {
  vi.stubEnv('INIT_CWD', folder);
  vi.spyOn(process.stderr, 'write').mockReturnValue(true);
});
afterEach(() => {
  vi.unstubAllEnvs();
  vi.restoreAllMocks();
});

async function run(...args: string[]) {
  const lines: string[] = [];
  vi.spyOn(console, 'log').mockImplementation((line) => lines.push(line));
  await replayCommand(args);
  return lines.join('\n');
}

test('finds a trace from where npm was run, and shows progress apart from the result', async () => {
  const output = await run('small.csv', '--capacity', '1.5 GB');
  expect(output).toContain('small.csv: 2 requests from 1 tenant over 1 second, in 1430.5 MiB');
  expect(output).toMatch(/shop( +50\.00%){5}\n/);
  expect(output).not.toContain('Replaying');
  expect(process.stderr.write).toHaveBeenCalled();
});

test('each flag of the caches changes the columns that it should', async () => {
  const rows = [...generateWorkload({ readsPerMinute: 0.3 })].map(
    ({ timeMs, tenant, key, size }) => `${timeMs / 1000},${tenant},${key},${size}\n`,
  );
  const path = save(HEADER + rows.join(''));
  /** For each set-up: its name, then every tenant's hit rate and memory. */
  const columnsWith = async (...flags: string[]) => {
    const output = await run(path, '--capacity=256KiB', ...flags);
    const lines = output.split('\n').map((line) => line.trim().split(/ {2,}/));
    const rows = lines.filter((cells) => cells.length === 6);
    return rows[0].map((_, column) => rows.map((cells) => cells[column]));
  };
  const usual = await columnsWith();
  const changedBy = async (flag: string) =>
    (await columnsWith(flag))
      .filter((column, index) => column.join() !== usual[index].join())
      .map(([name]) => name);

  expect(await changedBy('--reserved=75%')).toEqual(['credits']);
  expect(await changedBy('--idle-time=60')).toEqual(['idle tax']);
  expect(await changedBy('--ranking=hitDensity')).toEqual(['partitioned', 'idle tax', 'credits']);
});

test('names the columns that it does not read', async () => {
  const output = await run(save('time,tenant,key,size,Operation,ttl_s,\n0,t,k,1,set,5,\n'));
  expect(output).toContain('Columns that were not read: operation, ttl_s.');
  expect(await run('small.csv')).not.toContain('Columns');
});

test('says what it could not replay as written', async () => {
  const output = await run(save(`${HEADER}5,t,a,3000000\n4,t,b,10\n`));
  expect(output).toContain('Out of time order: 1 row');
  expect(output).toContain('Too large for credits, and so not stored: 1 value');
  expect(output).not.toContain('Too large for lru-cache');
});

test('a trace with no reads has no hit rate', async () => {
  const output = await run(save('time,tenant,key,size,op\n0,t,a,1,set\n'), '--report=sets.html');
  expect(output).toMatch(/t( +-){5}\n/);
  expect(output + readFileSync(join(folder, 'sets.html'))).not.toContain('NaN');
});

test("the report stands alone, and tenants' names stay text", async () => {
  const names = ['</svg><script>x()</script>', "'><img src=x>", '__proto__', '{a|b}', '\x1b[2J'];
  const trace = save(HEADER + names.map((name, time) => `${time},${name},k,1\n`).join(''));
  const output = await run(trace, '--report', 'out.html');
  const page = readFileSync(join(folder, 'out.html'), 'utf8');

  expect(Object.keys(Object.prototype)).toEqual([]);
  expect(output + page).not.toContain('\x1b');
  expect(page).not.toMatch(/<script|<img|<link|href=/);
  const charts = page.match(/<svg.*?<\/svg>/gs)!;
  expect(charts).toHaveLength(6);
  for (const text of ['&lt;/svg&gt;&lt;script&gt;', '__proto__', '{a|b}', 'Target', 'Miss rate']) {
    expect(charts[5]).toContain(text);
  }
});

test('--help prints the usage and replays nothing', async () => {
  expect(await run('--help', 'missing.csv')).toMatch(/^Usage: npm start/);
});

test.each([
  [['--capacty', '1MiB'], "Unknown option '--capacty'. See --help."],
  [['--capacity'], 'argument missing'],
  [['--capacity', '16'], '--capacity must be a size'],
  [['--ranking', 'constructor'], '--ranking must be one of lru, lfu'],
  [['--reserved', '0.75'], '--reserved must be a whole number from 0 to 100'],
  [['--idle-time', '1h'], '--idle-time must be'],
  [['--top', '0'], '--top must be'],
  [['--encoding', 'runes'], '--encoding must be'],
  [['--report', 'small.csv'], 'ends in .html'],
  [['--report', 'nowhere/out.html'], 'a folder that exists'],
  [['small.csv', '16MiB'], 'Expected one trace'],
  [['missing.csv'], 'no such file'],
  [[save(HEADER)], 'no rows below the header'],
])('refuses with $1', async (args, message) => {
  const error = await run(...args).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(InputError);
  expect(error.message).toContain(message);
});
