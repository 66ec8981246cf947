import { format } from 'prettier';
import { expect, test } from 'vitest';
import { generatedSource } from '../../src/cli/traces/source.js';
import { generateWorkload } from '../../src/cli/traces/workload.js';
import { rankings, segments } from '../bench/experiments/eviction.js';
import { markdown } from '../bench/experiments/markdown.js';
import { misses } from '../bench/experiments/misses.js';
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

test("a tenant's name stays text in Markdown", () => {
  const text = markdown({ title: 'T', rows: [['Tenant'], ['a|<b>*']] });
  expect(text).toContain(String.raw`| a\|\<b\>\* |`);
});
