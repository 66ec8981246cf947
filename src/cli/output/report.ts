/** A page that holds a replay's tables and charts, and needs no other file and no script. */
import { format } from 'echarts';
import { drawChart, panels } from './chart.js';
import type { Table } from './format.js';
import type { Result } from '../replay/replay.js';
import type { Source } from '../traces/source.js';
import { summarize } from './summary.js';

const WIDTH = 1080;
const COLUMNS = 3;
const STYLE = `
  :root { color-scheme: light dark; font: 15px/1.5 system-ui, sans-serif }
  body { max-width: ${WIDTH}px; margin: 2rem auto; padding: 0 1rem }
  h1 { font-size: 1.4rem }
  h2 { font-size: 1.1rem; margin-top: 2rem }
  svg { max-width: 100%; height: auto }
  table { border-collapse: collapse; font-variant-numeric: tabular-nums }
  th, td { padding: 0.2rem 0.8rem; border-bottom: 1px solid #8884; text-align: right }
  tr > :first-child { text-align: left }`;

export function renderReport(source: Source, capacity: number, results: Result[]): string {
  const { heading, tables, notes } = summarize(source, capacity, results);
  const demand = drawChart([panels.reads(results[0].groups)], source.spanMs, WIDTH);
  return [
    '<!doctype html>',
    '<html lang="en">',
    '<meta charset="utf-8">',
    '<meta name="viewport" content="width=device-width, initial-scale=1">',
    element('title', heading),
    `<style>${STYLE}</style>`,
    element('h1', heading),
    ...notes.map((note) => element('p', note)),
    ...tables.map(tableOf),
    element('h2', 'Demand'),
    demand,
    ...results.flatMap((result) => [
      element('h2', result.name),
      chartOf(result, capacity, source.spanMs),
    ]),
    '</html>\n',
  ].join('\n');
}

function chartOf({ groups, cleaner }: Result, capacity: number, spanMs: number): string {
  const plots = [panels.bytes(groups, 'bytes', capacity, 'Memory')];
  if (cleaner) plots.push(panels.bytes(groups, 'target', capacity, 'Target'));
  return drawChart([...plots, panels.missRate(groups)], spanMs, WIDTH, COLUMNS);
}

function tableOf({ title, rows }: Table): string {
  const lines = rows.map(
    (row, index) => `<tr>${row.map((cell) => element(index ? 'td' : 'th', cell)).join('')}</tr>`,
  );
  return [element('h2', title), '<table>', ...lines, '</table>'].join('\n');
}

function element(tag: string, text: string): string {
  return `<${tag}>${format.encodeHTML(text)}</${tag}>`;
}
