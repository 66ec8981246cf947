// npx tsx test/bench/memcached/main.ts [misses|throughput] [TRACE] [--seconds N]
import { execFileSync } from 'node:child_process';
import { parseArgs } from 'node:util';
import { InputError } from '../../../src/cli/input-error.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { seconds: { type: 'string' } },
});
const part = ['misses', 'throughput'].includes(positionals[0]) ? positionals.shift() : undefined;
const seconds = values.seconds === undefined ? undefined : Number(values.seconds);

// The comparison measures the built package, so it is loaded only once that is up to date.
execFileSync(process.execPath, ['.ci/ensure-built.mjs'], { stdio: 'inherit' });
const { compareWithMemcached } = await import('./compare.js');

try {
  if (seconds !== undefined && !(seconds > 0 && seconds <= 60)) {
    throw new InputError(`--seconds must be more than 0 and at most 60; got ${values.seconds}`);
  }
  await compareWithMemcached(positionals[0], { part, seconds });
} catch (error) {
  if (!(error instanceof InputError)) throw error;
  console.error(error.message);
  process.exitCode = 1;
}
