/** What a group of the benchmark is made of: measuring in child processes, and Markdown tables. */
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

const RUNS = 3;
const CHILD = fileURLToPath(new URL('measurements.ts', import.meta.url));

/** Runs one of the measurements in a process of its own. */
export function measure(name: string, parameters: object) {
  const flags = ['--expose-gc', '--max-old-space-size=8192', '--import', 'tsx'];
  const output = execFileSync(process.execPath, [
    ...flags,
    CHILD,
    name,
    JSON.stringify(parameters),
  ]);
  return JSON.parse(output.toString());
}

/**
 * Measures each set-up several times, in turn, and keeps the lowest of each figure. Another program
 * on the machine can only add time, and often does for many seconds on end.
 */
export function compare(name: string, setups: object[]) {
  const runs = Array.from({ length: RUNS }, () => setups.map((setup) => measure(name, setup)));
  return setups.map((_, i) => {
    const lowest = (figure) => [figure, Math.min(...runs.map((run) => run[i][figure]))];
    return Object.fromEntries(Object.keys(runs[0][i]).map(lowest));
  });
}

export function table(title: string, header: string[], rows: unknown[][]) {
  const lines = [header, header.map((_, i) => (i === 0 ? '---' : '---:')), ...rows];
  console.log(`\n${title}\n\n${lines.map((cells) => `| ${cells.join(' | ')} |`).join('\n')}`);
}

export const whole = (number) =>
  number === undefined ? '' : Math.round(number).toLocaleString('en-US');
export const times = (ratio) => `${ratio.toFixed(2)}×`;
