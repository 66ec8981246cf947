import type { Memshare, TenantView } from '../../index.js';
import { MAX_DELAY_MS, Timer } from '../../support/timer.js';
import { emitWarning } from '../../support/warning.js';
import { CasUniques } from './cas-uniques.js';
import type { Settings } from './options.js';
import { Stats } from './stats.js';

type WarningCode = 'MEMSHARE_AUTHENTICATE_FAILED' | 'MEMSHARE_COMMAND_FAILED';

/** All that the server needs of a cache, whatever the type of its values. */
export type Tenants = Pick<Memshare, 'tenant' | 'stats'>;

/** What the connections of one server share. */
export class Service {
  readonly stats: Stats;
  readonly uniques: CasUniques;
  readonly flushes = new Flushes((error) => this.reportFailure(error));
  private readonly warned = new Set<WarningCode>();
  private isOnBus: boolean | undefined;

  constructor(
    readonly cache: Tenants,
    readonly settings: Settings,
  ) {
    this.stats = new Stats(settings);
    this.uniques = CasUniques.of(cache);
  }

  get hasBus(): boolean {
    return (this.isOnBus ??= 'bus' in this.cache.stats());
  }

  /** Warns of an error that the cache threw, such as a codec's, unless the cache is merely closed. */
  reportFailure(error: unknown): void {
    if (isClosedError(error)) return;
    this.warn('MEMSHARE_COMMAND_FAILED', 'A memcached command failed', error);
  }

  /** Each kind is emitted once, or a client could fill the log. */
  warn(code: WarningCode, what: string, cause: unknown): void {
    if (this.warned.has(code)) return;
    this.warned.add(code);
    emitWarning(code, what, cause);
  }
}

/** Runs `flush_all`, now or later. As in memcached, a new one cancels the tenant's delayed one. */
class Flushes {
  private readonly timers = new Map<string, Timer>();

  constructor(private readonly onError: (error: unknown) => void) {}

  schedule(tenant: TenantView, delayMs: number): void {
    this.timers.get(tenant.id)?.clear();
    this.timers.delete(tenant.id);
    if (delayMs <= 0) return tenant.clear();
    const stepMs = Math.min(delayMs, MAX_DELAY_MS);
    const timer = new Timer(() => {
      try {
        this.schedule(tenant, delayMs - stepMs);
      } catch (error) {
        this.onError(error);
      }
    });
    timer.set(stepMs);
    this.timers.set(tenant.id, timer);
  }

  cancelAll(): void {
    for (const timer of this.timers.values()) timer.clear();
    this.timers.clear();
  }
}

export function isClosedError(error: unknown): boolean {
  return (error as { code?: unknown } | null | undefined)?.code === 'ERR_MEMSHARE_CLOSED';
}
