import { align, type Table } from '../../../src/cli/output/format.js';

const LEAST_COLUMN_WIDTH = 3;

/** Laid out as Prettier would, so that a table goes into the docs unchanged. */
export function markdown({ title, rows: [names, ...body] }: Table): string {
  const spacer = names.map(() => ' '.repeat(LEAST_COLUMN_WIDTH));
  const [header, , ...rows] = align([names, spacer, ...body].map((row) => row.map(escape)));
  const rule = header.map(({ length }, column) =>
    column === 0 ? '-'.repeat(length) : `${'-'.repeat(length - 1)}:`,
  );
  const lines = [header, rule, ...rows].map((row) => `| ${row.join(' | ')} |`);
  return [`**${escape(title)}**`, '', ...lines].join('\n');
}

export function escape(text: string): string {
  return text.replace(/[\\`*_~[\]<>|&]/g, '\\$&');
}
