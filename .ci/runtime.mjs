// Installs a JavaScript runtime outside the checkout, and gives the path of its program.
//
//     node .ci/runtime.mjs node@24        conda-forge's build if micromamba can get it, or else npm's
//     node .ci/runtime.mjs node@26 --npm  npm's build, which unlike conda-forge's has Temporal
//     node .ci/runtime.mjs bun@1          Bun and Deno always come from npm
import { execFileSync } from 'node:child_process';
import { existsSync, rmSync } from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { join } from 'node:path';

const CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'memshare');
/** The argument with which each runtime evaluates code. */
const EVALUATE = { node: '-e', bun: '-e', deno: 'eval' };

function run(command, ...args) {
  const options = {
    cwd: tmpdir(),
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 2],
    timeout: 600_000,
  };
  return execFileSync(command, args, options).trim();
}

function fromCondaForge(version) {
  const prefix = join(CACHE, `node-${version}`);
  const program = join(prefix, 'bin/node');
  try {
    if (!existsSync(program)) {
      const channel = ['--override-channels', '--channel', 'conda-forge'];
      run(
        'micromamba',
        'create',
        '--yes',
        '--quiet',
        '--prefix',
        prefix,
        ...channel,
        `nodejs=${version}`,
      );
    }
    run(program, '--version');
    return program;
  } catch (error) {
    if (error.code !== 'ENOENT') console.error(`No Node ${version} from conda-forge. Trying npm.`);
    rmSync(prefix, { recursive: true, force: true });
    return undefined;
  }
}

function fromNpm(runtime, name) {
  const printSelf = [name, EVALUATE[name], 'console.log(process.execPath)'];
  return run('npx', '--yes', '--package', runtime, '--', ...printSelf);
}

const [runtime = '', source] = process.argv.slice(2);
const [, name, version] = /^(node|bun|deno)(?:@([\d.]+))?$/.exec(runtime) ?? [];
if (name === undefined) throw new Error(`"${runtime}" is not like node@24, bun@1 or deno@2`);
const prefersConda = name === 'node' && version !== undefined && source !== '--npm';
console.log((prefersConda && fromCondaForge(version)) || fromNpm(runtime, name));
