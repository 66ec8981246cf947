import { createHash } from 'node:crypto';
import { writeFile } from 'node:fs/promises';
import { resolve } from 'node:path';
import { gzipSync } from 'node:zlib';
import { npmFolder, parseCommandLine, toOutputPath } from '../../../src/cli/command-line.js';
import { InputError } from '../../../src/cli/input-error.js';
import { MD5, mix } from './recipe.js';
import { download, keysOf } from './sources.js';

const HELP = `Usage: npm run five-tenants -- [FOLDER] [flags]

Builds the trace that the docs' figures come from, out of five public traces in FOLDER (default:
trace-sources), and checks it against its MD5.

Flags:
  --download           first get the files that FOLDER lacks from GitHub, 3.4 MB in all
  --out FILE.csv.gz    where to write the trace (default: five-tenants.csv.gz)
  -h, --help           show this text`;

export async function fiveTenantsCommand(args: string[]): Promise<void> {
  const { flags, file = 'trace-sources' } = parseCommandLine(args, {
    download: { type: 'boolean' },
    out: { type: 'string', default: 'five-tenants.csv.gz' },
    help: { type: 'boolean', short: 'h' },
  });
  if (flags.help) return console.log(HELP);
  const folder = resolve(npmFolder(), file);
  const out = toOutputPath('out', flags.out, '.csv.gz');

  if (flags.download) await download(folder);
  const csv = await mix((tenant) => keysOf(tenant, folder));
  const md5 = createHash('md5').update(csv).digest('hex');
  if (md5 !== MD5) {
    throw new InputError(
      `The files in ${folder} are not the expected ones: they give the MD5 ${md5}, not ${MD5}.`,
    );
  }
  await writeFile(out, gzipSync(csv));
  console.log(`Wrote ${out}. Unzipped, it has the expected MD5, ${md5}.`);
}
