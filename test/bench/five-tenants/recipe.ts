/**
 * Mixes five real orders of keys into one day. The sources have no sizes and were not recorded
 * together, so sizes and times are made up here. docs/experiments.md credits the sources.
 */
import type { Tenant } from './sources.js';

/** Of the CSV, unzipped. */
export const MD5 = 'e6396cdbadfde353d43b0615ed958df1';
const MAX_REQUESTS = 600_000;
const DAY_MS = 86_400_000;
/** The spread of the logarithm of a size. */
const SIGMA = 0.8;
const MAX_OVER_MEAN = 16;

/**
 * Each mean is that of a cluster in Twitter's published statistics. A tenant is active from one
 * fraction of the day to another. Requests that come at one instant are in this order.
 */
const TENANTS: Record<Tenant, { meanBytes: number; from: number; to: number }> = {
  orm: { meanBytes: 273, from: 0, to: 1 },
  oltp: { meanBytes: 120, from: 0, to: 1 },
  web07: { meanBytes: 799, from: 0, to: 0.5 },
  web12: { meanBytes: 2439, from: 0.5, to: 1 },
  sprite: { meanBytes: 414, from: 0.3, to: 0.6 },
};

export async function mix(keysOf: (tenant: Tenant) => Promise<Iterable<number>>): Promise<string> {
  const rows: { timeMs: number; rest: string }[] = [];
  for (const [tenant, { meanBytes, from, to }] of Object.entries(TENANTS)) {
    const ids = renumbered(await keysOf(tenant as Tenant));
    for (const [index, id] of ids.entries()) {
      rows.push({
        // The MD5 depends on how this very expression rounds.
        timeMs: (from + ((to - from) * index) / ids.length) * DAY_MS,
        rest: `${tenant},item:${String(id).padStart(7, '0')},${sizeOf(id, meanBytes)}`,
      });
    }
  }
  rows.sort((a, b) => a.timeMs - b.timeMs);
  const lines = rows.map(({ timeMs, rest }) => `${Math.floor(timeMs / 1000)},${rest}\n`);
  return `time,tenant,key,size\n${lines.join('')}`;
}

/** From 0, in the order first seen. */
function renumbered(keys: Iterable<number>): number[] {
  const idOf = new Map<number, number>();
  const ids: number[] = [];
  for (const key of keys) {
    if (!idOf.has(key)) idOf.set(key, idOf.size);
    if (ids.push(idOf.get(key)!) === MAX_REQUESTS) break;
  }
  return ids;
}

/** Log-normal, by the Box-Muller transform of two hashes of the id. */
function sizeOf(id: number, meanBytes: number): number {
  const radius = Math.sqrt(-2 * Math.log(uniform(id + 1)));
  const normal = radius * Math.cos(2 * Math.PI * uniform(id + 0x9e3779b9));
  const size = Math.round(meanBytes * Math.exp(SIGMA * normal - SIGMA ** 2 / 2));
  return Math.min(Math.max(size, 1), MAX_OVER_MEAN * meanBytes);
}

/** A hash, as a number above 0 and below 1. */
function uniform(number: number): number {
  let hash = Math.imul(number ^ (number >>> 16), 0x7feb352d);
  hash = Math.imul(hash ^ (hash >>> 15), 0x846ca68b);
  return (((hash ^ (hash >>> 16)) >>> 0) + 0.5) / 2 ** 32;
}
