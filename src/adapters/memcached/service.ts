import type { Memshare } from '../../index.js';
import { emitWarning } from '../../support/warning.js';
import { CasUniques } from './cas-uniques.js';
import { Flushes } from './flushes.js';
import type { Settings } from './options.js';
import { Stats } from './stats.js';

type WarningCode = 'MEMSHARE_AUTHENTICATE_FAILED' | 'MEMSHARE_COMMAND_FAILED';

/** All that the server needs of a cache, whatever the type of its values. */
export type Tenants = Pick<Memshare, 'tenant'>;

/** What the connections of one server share. */
export class Service {
  readonly stats: Stats;
  readonly uniques: CasUniques;
  readonly flushes = new Flushes((error) => this.reportFailure(error));
  private readonly warned = new Set<WarningCode>();

  constructor(
    readonly cache: Tenants,
    readonly settings: Settings,
  ) {
    this.stats = new Stats(settings);
    this.uniques = CasUniques.of(cache);
  }

  /** For what the cache throws. Being closed is no fault; a failing codec or clock is. */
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

export function isClosedError(error: unknown): boolean {
  return (error as { code?: unknown } | null | undefined)?.code === 'ERR_MEMSHARE_CLOSED';
}
