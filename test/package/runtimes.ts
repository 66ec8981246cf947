/**
 * Runs the smoke programs on each runtime, and on Node also under the permission model.
 *
 *     npm run test:runtimes [-- node@24 bun]
 */
import { checkout, createConsumer, installPacked, run, smokePrograms } from './consumer.js';
import { permissionChecks } from './permissions.js';

const RUNTIMES = ['node@20', 'node@22', 'node@24', 'node@26', 'bun@1', 'deno@2'];
/** The arguments that run a file. Left to itself, Bun installs any package that a bundle looks for. */
const RUN = {
  node: [],
  bun: ['--no-install'],
  deno: ['run', '--allow-read', '--allow-net=127.0.0.1'],
};

/** Installs a runtime. Gives its title, and each check as a name and a function that starts it. */
async function checksOn(runtime, consumer) {
  const [name, wanted = ''] = runtime.split('@');
  const path = (await run(process.execPath, ['.ci/runtime.mjs', runtime], checkout)).stdout.trim();
  const [version] = (await run(path, ['--version'], consumer.root)).stdout.match(/\d+\.\d+\.\d+/);
  if (!version.startsWith(wanted)) throw new Error(`${runtime} gave version ${version}`);
  const checks = [
    ...smokePrograms.map(([way, programFor]) => [
      way,
      async () => run(path, [...RUN[name], await programFor(consumer)], consumer.root),
    ]),
    ...(name === 'node' ? permissionChecks : []).map(([what, check]) => [
      `with permissions: ${what}`,
      () => check(path, consumer),
    ]),
  ];
  return { title: `${name} ${version}`, checks };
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
    const { title, checks } = await checksOn(runtime, consumer);
    console.log(title);
    for (const [way, start] of checks) {
      const fault = await faultOf(start());
      console.log(fault === undefined ? `  ok      ${way}` : `  FAILED  ${way}: ${fault}`);
      if (fault !== undefined) process.exitCode = 1;
    }
  }
} finally {
  consumer.remove();
}
