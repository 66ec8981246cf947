/**
 * The replies to `stats`, under memcached's names. They count nothing that other tenants do. Tools
 * expect items to lie in slab classes, so a tenant's are shown as the one class, number 1.
 */
import type { TenantStats, TenantView } from '../../index.js';
import type { Settings } from './options.js';
import * as replies from './replies.js';

const COUNTERS = ['hits', 'misses', 'sets', 'rejections', 'evictions', 'expirations'] as const;

/** The replies to `stats detail`. There are no figures by key prefix to turn on or to dump. */
const DETAIL = new Map([
  ['on', replies.OK],
  ['off', replies.OK],
  ['dump', replies.END],
]);

export class Stats {
  private readonly startedAtMs = Date.now();
  /** Each tenant's figures at its last `stats reset`. The cache's counters are not reset, as the process uses them too. */
  private readonly baselines = new Map<string, TenantStats>();

  constructor(private readonly settings: Settings) {}

  answer(tenant: TenantView, [group, argument]: string[]): string {
    switch (group) {
      case undefined:
        return format(this.general(this.sinceReset(tenant)));
      case 'settings':
        return format(this.configuration(tenant.stats()));
      case 'items':
        return format(items(this.sinceReset(tenant)));
      case 'slabs':
        return format(slabs(this.sinceReset(tenant)));
      case 'sizes':
      case 'sizes_enable':
      case 'sizes_disable':
        // Of these, memcached ends only the first with END.
        return `STAT sizes_status disabled\r\n${group === 'sizes' ? replies.END : ''}`;
      case 'conns':
      case 'extstore':
        return replies.END;
      case 'detail':
        return DETAIL.get(argument) ?? replies.BAD_DETAIL;
      case 'cachedump':
        // Listing one tenant's keys takes time in proportion to the whole cache, and would hold up the others.
        return argument === '1' && tenant.stats().entries > 0 ? replies.NO_CACHEDUMP : replies.END;
      case 'reset':
        this.baselines.set(tenant.id, tenant.stats());
        return replies.RESET;
      default:
        return replies.UNKNOWN_COMMAND;
    }
  }

  private sinceReset(tenant: TenantView): TenantStats {
    const stats = tenant.stats();
    const baseline = this.baselines.get(tenant.id);
    if (baseline === undefined || baseline.generation !== stats.generation) return stats;
    for (const name of COUNTERS) stats[name] -= baseline[name];
    return stats;
  }

  private general(stats: TenantStats): Figures {
    const nowMs = Date.now();
    return {
      pid: process.pid,
      uptime: Math.max(0, Math.floor((nowMs - this.startedAtMs) / 1000)),
      time: Math.floor(nowMs / 1000),
      version: replies.PROTOCOL_VERSION,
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
  }

  private configuration(stats: TenantStats): Figures {
    const { access, maxConnections, maxValueBytes } = this.settings;
    return {
      maxbytes: stats.target,
      maxconns: maxConnections,
      evictions: 'on',
      num_threads: 1,
      cas_enabled: 'yes',
      binding_protocol: 'ascii',
      auth_enabled_sasl: 'no',
      auth_enabled_ascii: typeof access === 'string' ? 'no' : 'yes',
      item_size_max: maxValueBytes,
      flush_enabled: 'yes',
      dump_enabled: 'no',
    };
  }
}

type Figures = Record<string, string | number>;

function items(stats: TenantStats): Figures {
  if (stats.entries === 0) return {};
  return {
    'items:1:number': stats.entries,
    'items:1:mem_requested': stats.bytes,
    'items:1:evicted': stats.evictions,
    'items:1:outofmemory': stats.rejections,
    'items:1:reclaimed': stats.expirations,
  };
}

function slabs(stats: TenantStats): Figures {
  if (stats.entries === 0) return { active_slabs: 0, total_malloced: stats.bytes };
  return {
    '1:used_chunks': stats.entries,
    '1:get_hits': stats.hits,
    '1:cmd_set': stats.sets + stats.rejections,
    active_slabs: 1,
    total_malloced: stats.bytes,
  };
}

function format(figures: Figures): string {
  const lines = Object.entries(figures).map(([name, value]) => `STAT ${name} ${value}\r\n`);
  return lines.join('') + replies.END;
}
