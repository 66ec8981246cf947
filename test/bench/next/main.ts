/**
 * The memory of `next start` under a crawl of distinct pages, with Next.js's own handler and with ours.
 *
 *   npm run bench:next -- [--pages 6000] [--mebibytes 128]
 *
 * RSS is read from outside the server, with no forced collection.
 */
import { execFileSync } from 'node:child_process';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { buildApp, startOrigin } from '../../next/apps.js';

const MIB = 2 ** 20;
const CLIENTS = 4;
const SAMPLES = 200;

const { values } = parseArgs({
  options: {
    pages: { type: 'string', default: '6000' },
    mebibytes: { type: 'string', default: '128' },
  },
});
const [pages, mebibytes] = [values.pages, values.mebibytes].map(Number);

const own = (limit, DISK) => ({ HANDLERS: 'next', MEMORY_BYTES: `${limit * MIB}`, DISK });
const SETUPS = {
  [`Memshare, ${mebibytes} MiB`]: { CAPACITY: `${mebibytes}MiB` },
  [`Next.js, ${mebibytes} MiB, no disk`]: own(mebibytes, 'off'),
  'Next.js, default (50 MiB and disk)': own(50, 'on'),
  'Next.js, disk alone': own(0, 'on'),
};

const rssOf = (pid) => Number(execFileSync('ps', ['-o', 'rss=', '-p', `${pid}`])) * 1024;
const inMiB = (bytes) => Math.round(bytes / MIB);

function diskBytesOf(folder) {
  const sizes = readdirSync(folder, { recursive: true }).map((file) =>
    statSync(join(folder, file)),
  );
  return sizes.reduce((sum, stats) => sum + (stats.isFile() ? stats.size : 0), 0);
}

async function isHit(server, id) {
  const response = await fetch(`${server.url}/crawl/${id}`);
  if (!(await response.text()).includes(`crawl@${id} `)) throw new Error(`Page ${id} is wrong`);
  return response.headers.get('x-nextjs-cache') === 'HIT';
}

async function crawl(server) {
  const step = Math.ceil(pages / SAMPLES);
  const rss = [];
  let nextId = 0;
  const client = async () => {
    for (let id = nextId++; id < pages; id = nextId++) {
      await isHit(server, id);
      if (id % step === 0) rss.push(rssOf(server.pid));
    }
  };
  await Promise.all(Array.from({ length: CLIENTS }, client));

  // Newest first, so that a miss evicts none of the pages that are yet to be asked for.
  let kept = 0;
  for (let id = pages - 1; id >= 0; id -= step) if (await isHit(server, id)) kept += step;
  const lastFifth = rss.slice(-Math.ceil(rss.length / 5)).sort((a, b) => a - b);
  return {
    'RSS at the end (MiB)': inMiB(lastFifth[lastFifth.length >> 1]),
    'Peak RSS (MiB)': inMiB(Math.max(...rss)),
    'Pages kept': Math.min(kept, pages),
  };
}

const origin = await startOrigin();
const app = await buildApp(['common', 'classic'], origin);
const rows = {};
try {
  const restoreBuild = app.keepBuild();
  const folder = join(app.folder, '.next/server');
  const builtBytes = diskBytesOf(folder);
  for (const [name, env] of Object.entries(SETUPS)) {
    const server = await app.start(env);
    const figures = await crawl(server).finally(server.stop);
    rows[name] = { ...figures, 'Disk (MiB)': inMiB(diskBytesOf(folder) - builtBytes) };
    restoreBuild();
  }
} finally {
  app.remove();
  origin.close();
}
console.log(`${pages} pages, Node ${process.version}`);
console.table(rows);
