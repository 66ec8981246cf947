/** What the installed package must do under Node's permission model, each with the least that it needs. */
import { mkdirSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { run } from './consumer.js';

/** The arguments that turn the model on in this Node, and allow only what is listed. */
export async function restrictions(
  node,
  { read, write = [], worker = false, child = false, net = false },
) {
  const { stdout: help } = await run(node, ['--help']);
  return [
    help.includes(' --permission') ? '--permission' : '--experimental-permission',
    // Node warns of the model itself. The package's own warnings still show.
    '--disable-warning=ExperimentalWarning',
    '--disable-warning=SecurityWarning',
    ...read.map((path) => `--allow-fs-read=${path}`),
    ...write.map((path) => `--allow-fs-write=${path}`),
    ...(worker ? ['--allow-worker'] : []),
    ...(child ? ['--allow-child-process'] : []),
    // Before Node 25 the network is always allowed.
    ...(net && help.includes('--allow-net') ? ['--allow-net'] : []),
  ];
}

async function start(node, { app }, args, allowed = {}, input?) {
  const flags = await restrictions(node, { read: [app], ...allowed });
  const running = run(node, [...flags, ...args], app);
  running.child.stdin.end(input);
  return running;
}

function scratchIn({ app }) {
  mkdirSync(join(app, 'scratch'), { recursive: true });
  return join(app, 'scratch');
}

async function replay(node, consumer, file, allowed, input?) {
  const args = ['node_modules/memshare/dist/cli.js', 'replay', file];
  const { stdout } = await start(node, consumer, args, allowed, input);
  return { stdout: /All tenants( +50\.00%)+\n/.test(stdout) ? 'ok\n' : stdout, stderr: '' };
}

/** Each takes the path of a Node and a consumer, and gives the output of a program that prints `ok`. */
export const permissionChecks = Object.entries({
  'every entry point and the worker cleaner, by import': (node, consumer) =>
    start(node, consumer, ['import.mjs'], { worker: true, net: true }),
  'every entry point and the worker cleaner, by require': (node, consumer) =>
    start(node, consumer, ['require.cjs'], { worker: true, net: true }),
  'a reader in another thread': (node, consumer) =>
    start(node, consumer, ['restricted.mjs', 'thread'], { worker: true }),
  'the worker cleaner, where workers are not allowed': (node, consumer) =>
    start(node, consumer, ['restricted.mjs', 'noWorker']),
  'a snapshot in the one folder that may be written': (node, consumer) =>
    start(node, consumer, ['restricted.mjs', 'snapshot'], { write: [scratchIn(consumer)] }),
  'the command, on a file'(node, consumer) {
    writeFileSync(join(consumer.app, 'keys.txt'), 'a\na\n');
    return replay(node, consumer, 'keys.txt', {});
  },
  'the command, on standard input': (node, consumer) =>
    replay(node, consumer, '-', { read: [tmpdir()], write: [tmpdir()] }, 'a\na\n'),
});
