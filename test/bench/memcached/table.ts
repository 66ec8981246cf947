/** Prints a Markdown table whose columns are the properties of the rows. */
export function printTable(rows: Record<string, string>[]): void {
  const names = Object.keys(rows[0]);
  const lines = [names, names.map(() => '---'), ...rows.map((row) => Object.values(row))];
  console.log(lines.map((cells) => `| ${cells.join(' | ')} |\n`).join(''));
}
