/** Validates the options of single calls. */
import { checkDuration, checkNumber, checkOptions, checkString } from '../support/checks.js';
import { wrongType } from '../support/errors.js';
import type { FetchOptions, IterationOptions, SetOptions } from './types.js';

const SET_OPTIONS = ['ttl', 'tags'];
const STALE_OPTIONS = ['staleWhileRevalidate', 'staleIfError'] as const;
const FETCH_OPTIONS = [...SET_OPTIONS, ...STALE_OPTIONS, 'forceRefresh', 'signal'];

export function checkSetOptions(options: SetOptions, known = SET_OPTIONS): void {
  checkOptions('options', options, known);
  const { ttl, tags } = options;
  if (ttl !== undefined) checkDuration('ttl', ttl);
  if (tags === undefined) return;
  if (!Array.isArray(tags)) throw wrongType('tags', 'an array of strings', tags);
  for (const tag of tags) checkString('each of tags', tag);
}

export function checkFetchOptions(options: FetchOptions): void {
  checkSetOptions(options, FETCH_OPTIONS);
  for (const name of STALE_OPTIONS) {
    if (options[name] === undefined) continue;
    checkNumber(name, checkDuration(name, options[name]), 0, Infinity);
  }
  const { forceRefresh, signal } = options;
  if (forceRefresh !== undefined && typeof forceRefresh !== 'boolean') {
    throw wrongType('forceRefresh', 'true or false', forceRefresh);
  }
  if (signal !== undefined && typeof signal?.addEventListener !== 'function') {
    throw wrongType('signal', 'an AbortSignal', signal);
  }
}

export function prefixOf(options: IterationOptions): string {
  checkOptions('options', options, ['prefix']);
  return options.prefix === undefined ? '' : checkString('prefix', options.prefix);
}
