/** The resident memory of a service of several workers whose caches are full, with no forced collection. */
import cluster from 'node:cluster';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { table, whole } from '../speed/report.js';

const WORKERS = 4;
const SET_UPS = [
  ['Almost no cache', 1, {}],
  ['The defaults', 64, {}],
  ['The defaults', 256, {}],
  ['`compress`', 64, { compress: true }],
  ["The `'worker'` cleaner", 64, { cleaner: 'worker' }],
] as const;

cluster.setupPrimary({ exec: fileURLToPath(new URL('worker.mjs', import.meta.url)), execArgv: [] });

const rows = [];
for (const [label, capacityMiB, options] of SET_UPS) {
  const OPTIONS = JSON.stringify({ capacity: capacityMiB * 2 ** 20, ...options });
  const workers = Array.from({ length: WORKERS }, () => cluster.fork({ OPTIONS }));
  const peaksMiB = await Promise.all(workers.map(async (each) => (await once(each, 'message'))[0]));
  for (const worker of workers) worker.disconnect();
  const [mostMiB, allMiB] = [Math.max(...peaksMiB), peaksMiB.reduce((sum, each) => sum + each)];
  rows.push([label, ...[capacityMiB, mostMiB, mostMiB - capacityMiB, allMiB].map(whole)]);
}
const header = ['Cache', '`capacity`', "A worker's peak RSS", 'Beyond `capacity`', 'All workers'];
table(`${WORKERS} workers under node:cluster, MiB`, header, rows);
