import type { FetchOptions, SetOptions } from '../../index.js';
import {
  checkBoolean,
  checkDuration,
  checkFunction,
  checkMethods,
  checkNumber,
  checkOptions,
  checkPositiveDuration,
  checkString,
  optional,
} from '../../support/checks.js';
import { outOfRange } from '../../support/errors.js';
import { MAX_DELAY_MS } from '../../support/timer.js';
import type { RedisTierOptions } from './types.js';

export interface Settings {
  prefix: string;
  localTtlMs: number;
  timeoutMs: number;
  onError: ((error: Error) => unknown) | undefined;
}

const SET_OPTIONS = ['ttl'];
const FETCH_OPTIONS = ['ttl', 'timeout', 'forceRefresh', 'signal'];

export function resolveSettings(options: RedisTierOptions): Settings {
  checkOptions('options', options, ['prefix', 'localTtl', 'timeout', 'onError']);
  const { prefix = 'memshare', localTtl = 60_000, timeout = 1000, onError } = options;
  if (Buffer.from(checkString('prefix', prefix)).toString() !== prefix) {
    throw outOfRange('prefix', 'text with no lone surrogate', prefix);
  }
  return {
    prefix,
    localTtlMs: checkPositiveDuration('localTtl', localTtl),
    timeoutMs: checkNumber('timeout', timeout, 1, MAX_DELAY_MS),
    onError: optional(onError, (listener) => checkFunction('onError', listener)),
  };
}

export function checkSetOptions(options: SetOptions, known = SET_OPTIONS): void {
  checkOptions('options', options, known);
  if (options.ttl !== undefined) checkDuration('ttl', options.ttl);
}

export function checkFetchOptions(options: FetchOptions): void {
  checkSetOptions(options, FETCH_OPTIONS);
  const { timeout = Infinity, forceRefresh = false, signal } = options;
  checkPositiveDuration('timeout', timeout);
  checkBoolean('forceRefresh', forceRefresh);
  if (signal !== undefined) checkMethods('signal', signal, ['addEventListener'], 'an AbortSignal');
}
