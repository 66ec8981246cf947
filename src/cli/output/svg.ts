/** What all charts share: ECharts, and colours that read on both light and dark pages. */
import type * as ECharts from 'echarts';
import { InputError } from '../input-error.js';

export const COLOURS = [
  '#3b82d6',
  '#e08a1e',
  '#2aa37a',
  '#d1567f',
  '#8d6fd1',
  '#a39a2c',
  '#2ba6bf',
  '#b5673f',
  '#8a8f98',
];
export const INK = '#767d87';
export const RULE = { lineStyle: { color: INK, opacity: 0.25 } };
const LEAST_VERSION = '5.5';
const LEGEND_ROW_HEIGHT = 34;

export const legend = {
  top: 2,
  icon: 'roundRect',
  itemWidth: 14,
  itemGap: 20,
  textStyle: { color: INK, fontSize: 13 },
};

/**
 * ECharts is many times the size of this package, so it is an optional peer, and is loaded late. The
 * peer range admits any version, so that a project with an old one can still install the library.
 */
export async function loadECharts(): Promise<typeof ECharts> {
  const echarts = await import('echarts').catch((error: NodeJS.ErrnoException) => {
    if (error.code !== 'ERR_MODULE_NOT_FOUND') throw error;
  });
  const version = echarts?.version ?? '0';
  if (echarts && version.localeCompare(LEAST_VERSION, 'en', { numeric: true }) >= 0) return echarts;
  throw new InputError(
    `--report draws its charts with echarts, ${LEAST_VERSION} or later. Install it: npm install --save-dev echarts`,
  );
}

export async function render(
  width: number,
  height: number,
  option: ECharts.EChartsOption,
): Promise<string> {
  const { init } = await loadECharts();
  const chart = init(null, null, { renderer: 'svg', ssr: true, width, height });
  try {
    const textStyle = { fontFamily: 'sans-serif', color: INK };
    chart.setOption({ animation: false, textStyle, ...option });
    return chart.renderToSVGString();
  } finally {
    chart.dispose();
  }
}

/** Estimates the legend's height. ECharts wraps a long legend, but does not move the plot down for it. */
export function legendHeight(items: { name: string }[], width: number): number {
  let rows = 1;
  let used = 0;
  for (const { name } of items) {
    const itemWidth = 42 + 8 * name.length;
    if (used > 0 && used + itemWidth > width) [rows, used] = [rows + 1, 0];
    used += itemWidth;
  }
  return rows * LEGEND_ROW_HEIGHT;
}
