/** The stable `code` of every error that Memshare itself throws. */
export type ErrorCode =
  | 'ERR_MEMSHARE_INVALID_TYPE'
  | 'ERR_MEMSHARE_OUT_OF_RANGE'
  | 'ERR_MEMSHARE_UNKNOWN_OPTION'
  | 'ERR_MEMSHARE_TIMEOUT'
  | 'ERR_MEMSHARE_OVER_RESERVED'
  | 'ERR_MEMSHARE_UNSUPPORTED_VALUE'
  | 'ERR_MEMSHARE_SNAPSHOT_TRUNCATED'
  | 'ERR_MEMSHARE_SNAPSHOT_DAMAGED'
  | 'ERR_MEMSHARE_SNAPSHOT_FOREIGN'
  | 'ERR_MEMSHARE_SNAPSHOT_TOO_NEW'
  | 'ERR_MEMSHARE_SNAPSHOT_OUTDATED'
  | 'ERR_MEMSHARE_SNAPSHOT_INCOMPLETE'
  | 'ERR_MEMSHARE_UNREADABLE_VALUE'
  | 'ERR_MEMSHARE_REFRESH_FAILED'
  | 'ERR_MEMSHARE_BUS_FAILED'
  | 'ERR_MEMSHARE_BAD_MESSAGE'
  | 'ERR_MEMSHARE_FORECAST_OFF'
  | 'ERR_MEMSHARE_CLOSED'
  | 'ERR_MEMSHARE_NAME_TAKEN'
  | 'ERR_MEMSHARE_QUEUE_FULL'
  | 'ERR_MEMSHARE_UNSUPPORTED_RUNTIME'
  | 'ERR_MEMSHARE_REENTRY';

const MAX_QUOTED_LENGTH = 40;

export function withCode<E extends Error>(code: ErrorCode, error: E): E {
  return Object.assign(error, { code });
}

export function wrongType(name: string, expected: string, got: unknown): TypeError {
  return withCode('ERR_MEMSHARE_INVALID_TYPE', new TypeError(mismatch(name, expected, got)));
}

export function outOfRange(name: string, expected: string, got: unknown): RangeError {
  return withCode('ERR_MEMSHARE_OUT_OF_RANGE', new RangeError(mismatch(name, expected, got)));
}

function mismatch(name: string, expected: string, got: unknown): string {
  return `${name} must be ${expected}; got ${describe(got)}`;
}

/** Names a value in a few words on one line, without running any of its code. */
export function describe(value: unknown): string {
  switch (typeof value) {
    case 'string':
      return (
        JSON.stringify(value.slice(0, MAX_QUOTED_LENGTH)) +
        (value.length > MAX_QUOTED_LENGTH ? '...' : '')
      );
    case 'object':
      return value === null ? 'null' : Array.isArray(value) ? 'an array' : 'an object';
    case 'function':
    case 'symbol':
      return `a ${typeof value}`;
    case 'bigint':
      return `${value}n`;
    default:
      return String(value);
  }
}

export function forecastOffError(): TypeError {
  const message = 'forecast() needs a cache that was opened with the option forecast: true';
  return withCode('ERR_MEMSHARE_FORECAST_OFF', new TypeError(message));
}

export function closedError(): TypeError {
  return withCode('ERR_MEMSHARE_CLOSED', new TypeError('the cache is closed'));
}

/** It has the name that `AbortSignal.timeout` gives its reason, so that one check serves both. */
export function timeoutError(message: string): Error {
  const error = Object.assign(new Error(message), { name: 'TimeoutError' });
  return withCode('ERR_MEMSHARE_TIMEOUT', error);
}
