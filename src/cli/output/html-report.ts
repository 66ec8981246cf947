/** A page that holds a replay's tables and charts, and needs no other file and no script. */
import { hitRate, type Result, type Round } from '../replay/replay.js';
import type { SetUp } from '../replay/set-ups.js';
import type { Source } from '../traces/source.js';
import { CODE_TITLE, summarize } from './summary.js';
import { COLOURS, INK, legend, legendHeight, render, RULE } from './svg.js';
import { byteSize, byteUnit, type Table } from './text.js';
import { drawChart, panels } from './time-chart.js';

const WIDTH = 1080;
const COLUMNS = 3;
const ENTITIES: Record<string, string> = { '&': 'amp', '<': 'lt', '>': 'gt' };
const STYLE = `
  :root { color-scheme: light dark; font: 15px/1.5 system-ui, sans-serif }
  body { max-width: ${WIDTH}px; margin: 2rem auto; padding: 0 1rem }
  h1 { font-size: 1.4rem }
  h2 { font-size: 1.1rem; margin-top: 2rem }
  svg { max-width: 100%; height: auto }
  table { border-collapse: collapse; font-variant-numeric: tabular-nums }
  th, td { padding: 0.2rem 0.8rem; border-bottom: 1px solid #8884; text-align: right }
  tr > :first-child, .prose tr > * { text-align: left }`;

const PLOT_HEIGHT = 300;
const MARGIN = { left: 56, right: 24, top: 24, bottom: 48 };
const AXIS = { type: 'value', axisLabel: { color: INK }, splitLine: RULE } as const;

export async function renderReport(
  source: Source,
  rounds: Round[],
  setUps?: SetUp[],
): Promise<string> {
  const { heading, verdicts, tables, notes, code } = summarize(source, rounds, setUps);
  const isCurve = rounds.length > 1;
  const parts = [
    '<!doctype html>',
    '<html lang="en">',
    '<meta charset="utf-8">',
    '<meta name="viewport" content="width=device-width, initial-scale=1">',
    element('title', heading),
    `<style>${STYLE}</style>`,
    element('h1', heading),
    ...verdicts.map((sentences) => element('p', sentences.join(' '))),
    ...(isCurve ? [element('h2', 'Miss rate by capacity'), await drawCurve(rounds, WIDTH)] : []),
    ...tables.map(tableOf),
    ...(code ? [element('h2', CODE_TITLE), element('pre', code)] : []),
    ...(notes.length > 0 ? [element('h2', 'Notes')] : []),
    ...notes.map((note) => element('p', note)),
    element('h2', 'Demand'),
    await drawChart([panels.reads(rounds[0].results[0].groups)], source.spanMs, WIDTH),
  ];
  for (const { capacity, results } of rounds) {
    for (const result of results) {
      const title = isCurve ? `${result.name}, in ${byteSize(capacity)}` : result.name;
      parts.push(element('h2', title), await chartOf(result, capacity, source.spanMs));
    }
  }
  return [...parts, '</html>\n'].join('\n');
}

/** Each set-up's miss rate against the capacity, as SVG. */
function drawCurve(rounds: Round[], width: number): Promise<string> {
  const unit = byteUnit(rounds.at(-1)!.capacity);
  const top = legendHeight(rounds[0].results, width) + MARGIN.top;
  return render(width, top + PLOT_HEIGHT + MARGIN.bottom, {
    legend,
    color: COLOURS,
    grid: { ...MARGIN, top },
    xAxis: { ...AXIS, name: `Capacity (${unit.name})`, nameLocation: 'middle', nameGap: 28 },
    yAxis: { ...AXIS, name: 'Miss rate (%)', min: 0 },
    series: rounds[0].results.map(({ name }, index) => ({
      type: 'line',
      name,
      silent: true,
      symbol: 'circle',
      symbolSize: 6,
      data: rounds.map(({ capacity, results }) => [
        capacity / unit.size,
        100 * (1 - hitRate(results[index].all)),
      ]),
    })),
  });
}

function chartOf({ groups, cleaner }: Result, capacity: number, spanMs: number): Promise<string> {
  const plots = [panels.bytes(groups, 'bytes', capacity, 'Memory')];
  if (cleaner) plots.push(panels.bytes(groups, 'target', capacity, 'Target'));
  return drawChart([...plots, panels.missRate(groups)], spanMs, WIDTH, COLUMNS);
}

function tableOf({ title, rows, isProse }: Table): string {
  const lines = rows.map(
    (row, index) => `<tr>${row.map((cell) => element(index ? 'td' : 'th', cell)).join('')}</tr>`,
  );
  return [
    element('h2', title),
    isProse ? '<table class="prose">' : '<table>',
    ...lines,
    '</table>',
  ].join('\n');
}

function element(tag: string, text: string): string {
  const escaped = text.replace(/[&<>]/g, (character) => `&${ENTITIES[character]};`);
  return `<${tag}>${escaped}</${tag}>`;
}
