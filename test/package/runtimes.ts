/**
 * Runs the smoke programs on each runtime, which it gets from the npm registry.
 *
 *     npm run test:runtimes [-- node@24 bun]
 */
import { createConsumer, installPacked, run, smokePrograms } from './consumer.js';

const RUNTIMES = ['node@20', 'node@22', 'node@24', 'bun@1', 'deno@2'];
const INSTALL_TIMEOUT_MS = 300_000;
const PRINT_SELF = 'console.log(process.execPath)';
/** For each runtime, the arguments that make it evaluate code, and run a file. */
const ARGUMENTS = {
  node: { evaluate: ['-e'], run: [] },
  bun: { evaluate: ['-e'], run: [] },
  deno: { evaluate: ['eval'], run: ['run', '--allow-read', '--allow-net=127.0.0.1'] },
};

async function install(runtime, cwd) {
  const [name] = runtime.split('@');
  if (!Object.hasOwn(ARGUMENTS, name)) throw new Error(`${runtime} is not node, bun or deno`);
  const args = ['--yes', '--package', runtime, '--', name, ...ARGUMENTS[name].evaluate, PRINT_SELF];
  const path = (await run('npx', args, cwd, INSTALL_TIMEOUT_MS)).stdout.trim();
  const [version] = (await run(path, ['--version'], cwd)).stdout.match(/\d+\.\d+\.\d+/);
  return {
    title: `${name} ${version}`,
    runFile: (file) => run(path, [...ARGUMENTS[name].run, file], cwd),
  };
}

/** What went wrong, if anything did. */
async function faultOf(running) {
  try {
    const { stdout, stderr } = await running;
    return stdout === 'ok\n' && stderr === '' ? undefined : `it printed: ${stdout}${stderr}`;
  } catch (error) {
    return error.killed ? `it did not end, after printing: ${error.stdout}` : error.message;
  }
}

const consumer = createConsumer();
try {
  await installPacked(consumer);
  for (const runtime of process.argv.length > 2 ? process.argv.slice(2) : RUNTIMES) {
    const { title, runFile } = await install(runtime, consumer.root);
    console.log(title);
    for (const [way, programFor] of smokePrograms) {
      const fault = await faultOf(runFile(await programFor(consumer)));
      console.log(fault === undefined ? `  ok      ${way}` : `  FAILED  ${way}: ${fault}`);
      if (fault !== undefined) process.exitCode = 1;
    }
  }
} finally {
  consumer.remove();
}
