/** Shows progress on stderr: in place on a terminal, and otherwise as a line for each quarter. */
export function showProgress(label: string): (fraction: number) => void {
  const { stderr } = process;
  const step = stderr.isTTY ? 1 : 25;
  let shown = 0;
  return (fraction) => {
    const percent = Math.floor((fraction * 100) / step) * step;
    if (percent <= shown) return;
    shown = percent;
    if (!stderr.isTTY) stderr.write(`${label} ${percent}%\n`);
    // The cursor is left at the start of the line, so that whatever comes next replaces it.
    else stderr.write(percent < 100 ? `\x1b[K${label} ${percent}%\r` : '\x1b[K');
  };
}
