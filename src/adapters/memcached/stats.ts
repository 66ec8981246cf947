import type { TenantStats } from '../../index.js';
import { END, PROTOCOL_VERSION } from './replies.js';

/** The reply to `stats`, under memcached's names. It counts nothing that other tenants do. */
export function formatStats(stats: TenantStats, startedAtMs: number): string {
  const nowMs = Date.now();
  const figures = {
    pid: process.pid,
    uptime: Math.max(0, Math.floor((nowMs - startedAtMs) / 1000)),
    time: Math.floor(nowMs / 1000),
    version: PROTOCOL_VERSION,
    threads: 1,
    cmd_get: stats.hits + stats.misses,
    cmd_set: stats.sets + stats.rejections,
    get_hits: stats.hits,
    get_misses: stats.misses,
    curr_items: stats.entries,
    total_items: stats.sets,
    bytes: stats.bytes,
    limit_maxbytes: stats.target,
    evictions: stats.evictions,
    reclaimed: stats.expirations,
  };
  const lines = Object.entries(figures).map(([name, value]) => `STAT ${name} ${value}\r\n`);
  return lines.join('') + END;
}
