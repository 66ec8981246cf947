import { readFileSync } from 'node:fs';
import { format } from 'prettier';
import { expect, test } from 'vitest';
import { generatedSource } from '../../src/cli/traces/source.js';
import { generateWorkload } from '../../src/cli/traces/workload.js';
import { rankings, segments } from '../bench/experiments/eviction.js';
import { gdsf } from '../bench/experiments/gdsf.js';
import { markdown, replaceTable, tablesIn } from '../bench/experiments/markdown.js';
import { misses } from '../bench/experiments/misses.js';
import { drawPeers } from '../bench/experiments/peers.js';
import { real } from '../bench/experiments/real.js';
import { priority, reserved, sharing, tax } from '../bench/experiments/sharing.js';

const source = await generatedSource('test', () => generateWorkload({ readsPerMinute: 0.2 }));
const setting = { source, capacity: 128 * 1024 };

test.each(Object.entries({ sharing, reserved, priority, tax, segments, rankings, misses }))(
  '%s gives whole tables whose set-ups differ, laid out as the docs keep them',
  async (_, experiment) => {
    const tables = await experiment(setting);
    expect(tables).not.toHaveLength(0);
    for (const table of tables) {
      const [header, ...rows] = table.rows;
      expect(rows.map((row) => row.length)).toEqual(rows.map(() => header.length));
      const ours = rows.filter(([name]) => !name.startsWith('Paper'));
      expect(new Set(ours.map((row) => row[1])).size).toBeGreaterThan(1);
      expect(ours.some((row) => row[1] !== row[2])).toBe(true);
      const text = `${markdown(table)}\n`;
      expect(await format(text, { parser: 'markdown' })).toBe(text);
    }
  },
);

test('real puts both policies beside lru-cache and GDSF', async () => {
  const [rates, ratios] = await real(setting);
  const [lruCache, ideal, , learned] = rates.rows[1].slice(1).map(parseFloat);
  expect(ideal).toBeLessThan(lruCache);
  const [, mean] = ratios.rows.find(([name]) => name === 'adaptive() over GDSF');
  expect(Number(mean)).toBeCloseTo(learned / ideal, 1);
});

test('GDSF evicts the fewest uses for the size, and in time even an entry that was popular', () => {
  const cache = gdsf(8000).open(['t'], () => 0);
  const entry = (key, bytes = 1000) => ({ tenant: 't', key, size: bytes - 32 - key.length });
  for (const request of [entry('small', 100), entry('popular')]) cache.set(request);
  for (let i = 0; i < 3; i++) cache.get(entry('popular'));
  for (let i = 0; i < 12; i++) cache.set(entry(`k${i}`));
  expect(['k0', 'popular'].map((key) => cache.get(entry(key)))).toEqual([false, true]);
  for (let i = 12; i < 55; i++) cache.set(entry(`k${i}`));
  expect(['popular', 'small'].map((key) => cache.get(entry(key)))).toEqual([false, true]);
});

test("a tenant's name stays text in Markdown", () => {
  const text = markdown({ title: 'T', rows: [['Tenant'], ['a|<b>*']] });
  expect(text).toContain(String.raw`| a\|\<b\>\* |`);
});

test('a table takes the place of the one with its title, and of no other', () => {
  const [a, b] = ['A', 'A (b)'].map((title) => ({ title, rows: [['Name'], ['old']] }));
  const fresh = { ...b, rows: [['Name'], ['new'], ['$& more']] };
  const pageOf = (...tables) => `# Page\n\n${tables.map(markdown).join('\n\nWords.\n\n')}\n`;
  expect(replaceTable(pageOf(a, b, { ...a, title: 'C' }), fresh)).toBe(
    pageOf(a, fresh, { ...a, title: 'C' }),
  );
  expect(tablesIn(pageOf(a, b))).toEqual([a, b]);
  expect(tablesIn('| a |\n| - |\n\n| b |\n| - |').map(({ rows }) => rows)).toEqual([
    [['a']],
    [['b']],
  ]);
  expect(() => replaceTable(pageOf(a), b)).toThrow('no table with the title "A (b)"');
});

test('the chart of peers shows the figures of the tables, and names a table that it lacks', async () => {
  const speeds = ['10,000', '1,000,000'].map((entries, index) => {
    const rows = [
      ['Cache', 'Hit', 'Look-aside'],
      ['Memshare', `${index + 1},234`, '1'],
      ['quick-lru', '77', '1'],
    ];
    return markdown({ title: `${entries} strings of 100 bytes, ns a call`, rows });
  });
  const experiments = readFileSync(new URL('../../docs/experiments.md', import.meta.url), 'utf8');
  const chart = await drawPeers(speeds.join('\n\n'), experiments);
  for (const label of [
    '>1,234 ns<',
    '>2,234 ns<',
    '>77 ns<',
    '>100% (hit rate ',
    'relative to one shared lru-cache',
    'adaptive()',
  ])
    expect(chart).toContain(label);
  await expect(drawPeers(speeds[0], experiments)).rejects.toThrow('1,000,000 entries');
});
