/**
 * Checks the arguments of single calls. Each option is read once, into an object of our own, so that
 * what was checked is what is used, whatever the caller does to its object afterwards.
 */
import {
  checkBoolean,
  checkDuration,
  checkNumber,
  checkOptions,
  checkPositiveDuration,
  checkString,
} from '../support/checks.js';
import { wrongType } from '../support/errors.js';
import type { FetchOptions, IterationOptions, SetOptions } from './types.js';

const SET_OPTIONS = ['ttl', 'tags', 'sliding', 'keepTags'];
// prettier-ignore
const FETCH_OPTIONS = [
  'ttl', 'tags', 'sliding', 'staleWhileRevalidate', 'staleIfError', 'retryAfter', 'timeout',
  'forceRefresh', 'frozen', 'signal',
];

/** The options of `fetch`, with the defaults that do not depend on the tenant filled in. */
export interface FetchSettings extends FetchOptions {
  readonly staleWhileRevalidate: number;
  readonly retryAfter: number;
  readonly timeout: number;
  readonly forceRefresh: boolean;
}

export function readSetOptions(options: SetOptions): SetOptions {
  checkOptions('options', options, SET_OPTIONS);
  const { ttl, tags, sliding, keepTags } = options;
  return {
    ttl: ttl === undefined ? ttl : checkDuration('ttl', ttl),
    tags: tags === undefined ? tags : checkTags(tags),
    sliding: sliding === undefined ? sliding : checkBoolean('sliding', sliding),
    keepTags: keepTags === undefined ? keepTags : checkBoolean('keepTags', keepTags),
  };
}

export function readFetchOptions(options: FetchOptions): FetchSettings {
  checkOptions('options', options, FETCH_OPTIONS);
  const { ttl, tags, sliding, staleWhileRevalidate = 0, staleIfError, retryAfter = 0 } = options;
  const { timeout = Infinity, forceRefresh = false, frozen = false, signal } = options;
  if (signal !== undefined && typeof signal?.addEventListener !== 'function') {
    throw wrongType('signal', 'an AbortSignal', signal);
  }
  return {
    ttl: ttl === undefined ? ttl : checkDuration('ttl', ttl),
    tags: tags === undefined ? tags : checkTags(tags),
    sliding: sliding === undefined ? sliding : checkBoolean('sliding', sliding),
    staleWhileRevalidate: checkWindow('staleWhileRevalidate', staleWhileRevalidate),
    staleIfError:
      staleIfError === undefined ? staleIfError : checkWindow('staleIfError', staleIfError),
    retryAfter: checkWindow('retryAfter', retryAfter),
    timeout: checkPositiveDuration('timeout', timeout),
    forceRefresh: checkBoolean('forceRefresh', forceRefresh),
    frozen: checkBoolean('frozen', frozen),
    signal,
  };
}

export const DEFAULT_FETCH_SETTINGS = readFetchOptions({});

export function checkTags(tags: readonly string[]): string[] {
  return checkStrings('tags', tags);
}

/** Returns a copy. */
export function checkStrings(name: string, strings: readonly string[]): string[] {
  if (!Array.isArray(strings)) throw wrongType(name, 'an array of strings', strings);
  const copy = new Array<string>(strings.length);
  for (let i = 0; i < copy.length; i++) {
    const item: unknown = strings[i];
    copy[i] = typeof item === 'string' ? item : checkString(`each of ${name}`, item);
  }
  return copy;
}

export function prefixOf(options: IterationOptions): string {
  checkOptions('options', options, ['prefix']);
  const { prefix = '' } = options;
  return checkString('prefix', prefix);
}

function checkWindow(name: string, windowMs: number): number {
  return checkNumber(name, checkDuration(name, windowMs), 0, Infinity);
}
