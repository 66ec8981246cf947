/** What the replay and the experiments have in common: flags, paths, progress and the exit code. */
import { accessSync, constants, statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { parseArgs, type ParseArgsConfig, TextDecoder } from 'node:util';
import { Memshare } from 'memshare';
import { InputError, mustBe, printable } from './input-error.js';
import { STANDARD_INPUT } from './traces/pipes.js';
import { fileSource, generatedSource, type Source } from './traces/source.js';
import type { TraceOptions } from './traces/trace.js';
import { generateWorkload } from './traces/workload.js';

/** Runs a command, and turns a user's mistake into a message and a failing exit code. */
export async function runCommand(command: (args: string[]) => Promise<void>): Promise<void> {
  try {
    await command(process.argv.slice(2));
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    console.error(error.message);
    process.exitCode = 1;
  }
}

type Flags<T extends ParseArgsConfig['options']> = ReturnType<
  typeof parseArgs<{ options: T }>
>['values'];

/** Reads the flags, and the path of at most one trace. */
export function parseCommandLine<T extends ParseArgsConfig['options']>(
  args: string[],
  options: T,
): { flags: Flags<T>; file?: string } {
  try {
    const { values, positionals } = parseArgs({ args, options, allowPositionals: true });
    if (positionals.length > 1) {
      const given = positionals.map(printable).join(', ');
      throw new Error(`Expected one trace, but got ${given}; with npm, flags go after " -- "`);
    }
    return { flags: values, file: positionals.at(0) };
  } catch (error) {
    const [firstSentence] = (error as Error).message.split(/\.\s/);
    throw new InputError(`${firstSentence}. See --help.`);
  }
}

export function badFlag(flag: string, expected: string, text: string): InputError {
  return mustBe(`--${flag}`, expected, text);
}

/** Has a cache parse the size, so that the flag takes what the option takes. */
export function toCapacity(text: string): number {
  try {
    const cache = new Memshare({ capacity: text, cleaner: 'inline' });
    return cache.stats().capacity;
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    throw badFlag('capacity', 'a size from 64KiB to 16GiB, such as 256MiB', text);
  }
}

export function toEncoding(text: string): string {
  try {
    return new TextDecoder(text).encoding;
  } catch {
    throw badFlag('encoding', 'the name of an encoding, such as windows-1252', text);
  }
}

/** Checks before the replay, which may be long, that its output will have somewhere to go. */
export function toOutputPath(
  flag: string,
  text: string | undefined,
  extension: string,
  folder = npmFolder(),
): string | undefined {
  if (text === undefined) return undefined;
  // This check also keeps `--report trace.csv` from overwriting the trace.
  if (!text.toLowerCase().endsWith(extension)) {
    throw badFlag(flag, `a file name that ends in ${extension}`, text);
  }
  const path = resolve(folder, text);
  if (!isWritable(path)) throw badFlag(flag, 'a writable file in a folder that exists', text);
  return path;
}

/** The trace at `path`, or without one the generated workload. */
export function openSource(path: string | undefined, options: TraceOptions = {}): Promise<Source> {
  if (path === undefined) return generatedSource('Generated workload', generateWorkload);
  return fileSource(path, { ...options, onProgress: showProgress('Checking') });
}

/** npm runs a script in the project's root, and leaves the user's own folder in INIT_CWD. */
export function npmFolder(): string {
  return process.env.INIT_CWD ?? '';
}

export function toInputPath(text: string | undefined, folder = npmFolder()): string | undefined {
  return text === undefined || text === STANDARD_INPUT ? text : resolve(folder, text);
}

function isWritable(path: string): boolean {
  try {
    const existing = statSync(path, { throwIfNoEntry: false });
    accessSync(existing ? path : dirname(path), constants.W_OK);
    return existing ? existing.isFile() : statSync(dirname(path)).isDirectory();
  } catch {
    return false;
  }
}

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
