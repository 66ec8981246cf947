import type { Size } from '../../index.js';
import {
  checkDuration,
  checkFunction,
  checkNumber,
  checkOptions,
  checkPositiveDuration,
  optional,
} from '../../support/checks.js';
import { wrongType } from '../../support/errors.js';
import { parseSize } from '../../support/size.js';

/**
 * The options of a response cache.
 *
 * @typeParam R - The framework's request.
 */
export interface HttpCacheOptions<R> {
  /** Whose memory holds the response. A request with no tenant bypasses the cache. */
  tenant: (request: R) => string | null | undefined | PromiseLike<string | null | undefined>;
  /** The lifetime in milliseconds of a response that states none. Default: it is not stored. */
  ttl?: number;
  /**
   * For this many milliseconds after it turns stale, a response is served at once while the handler
   * refreshes it. A response's own `stale-while-revalidate` comes first. Default: 0.
   */
  staleWhileRevalidate?: number;
  /**
   * For this many milliseconds after it turns stale, a response is served if the handler fails. A
   * response's own `stale-if-error` comes first. Default: 0.
   */
  staleIfError?: number;
  /** The largest body to store, up to 1 GiB. A larger one passes through. Default: `'1MiB'`. */
  maxBodySize?: Size;
  /** The most milliseconds that a request waits for another's response. 0 merges no misses. Default: 5,000. */
  maxWait?: number;
  /**
   * Lets requests with `Authorization` or `Cookie` use the cache. They then share responses with all
   * of their tenant's clients, unless `Vary` says otherwise. Default: `false`.
   */
  allowCredentials?: boolean;
}

export interface Settings {
  readonly defaultTtlMs: number | undefined;
  readonly whileRevalidateMs: number;
  readonly ifErrorMs: number;
  readonly maxBodyBytes: number;
  readonly maxWaitMs: number;
  readonly allowCredentials: boolean;
}

export const DEFAULT_MAX_WAIT_MS = 5000;

const OPTIONS = [
  'tenant',
  'ttl',
  'staleWhileRevalidate',
  'staleIfError',
  'maxBodySize',
  'maxWait',
  'allowCredentials',
];
const MAX_BODY_BYTES = 2 ** 30;
const MAX_TIMER_MS = 2 ** 31 - 1;

export function resolveSettings<R>(options: HttpCacheOptions<R>): Settings {
  checkOptions('options', options, OPTIONS);
  const {
    tenant,
    ttl,
    maxBodySize = '1MiB',
    maxWait = DEFAULT_MAX_WAIT_MS,
    allowCredentials = false,
  } = options;
  const { staleWhileRevalidate = 0, staleIfError = 0 } = options;
  checkFunction('tenant', tenant);
  if (typeof allowCredentials !== 'boolean') {
    throw wrongType('allowCredentials', 'true or false', allowCredentials);
  }
  return {
    defaultTtlMs: optional(ttl, (value) => checkPositiveDuration('ttl', value)),
    whileRevalidateMs: checkMs('staleWhileRevalidate', staleWhileRevalidate, Infinity),
    ifErrorMs: checkMs('staleIfError', staleIfError, Infinity),
    maxBodyBytes: parseSize('maxBodySize', maxBodySize, 0, MAX_BODY_BYTES),
    maxWaitMs: checkMs('maxWait', maxWait, MAX_TIMER_MS),
    allowCredentials,
  };
}

function checkMs(name: string, value: unknown, mostMs: number): number {
  return checkNumber(name, checkDuration(name, value), 0, mostMs);
}
