#!/usr/bin/env node
/** The package's `memshare` command. See docs/replay.md. */
import { createRequire } from 'node:module';
import { runCommand } from './command-line.js';
import { replayCommand } from './command.js';
import { InputError, printable } from './input-error.js';

const USAGE = `Usage: memshare replay [TRACE] [flags]

Compares Memshare's policies with lru-cache on your own traffic. See memshare replay --help.`;

// A reader such as `head` may leave before the output ends.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
});

await runCommand(async ([name = '--help', ...args]) => {
  if (name === 'replay') {
    return replayCommand(args, { command: 'memshare replay', folder: '', takesInput: true });
  }
  if (['--help', '-h', 'help'].includes(name)) return console.log(USAGE);
  if (['--version', '-v'].includes(name)) {
    const manifest = createRequire(import.meta.url)('memshare/package.json') as { version: string };
    return console.log(manifest.version);
  }
  throw new InputError(`There is no command "${printable(name)}".\n\n${USAGE}`);
});
