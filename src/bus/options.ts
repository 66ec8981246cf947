import {
  checkBoolean,
  checkFunction,
  checkOptions,
  checkPositiveDuration,
  checkString,
  optional,
} from '../support/checks.js';
import { outOfRange } from '../support/errors.js';

/** The options of every kind of bus. */
export interface BusOptions {
  /** Caches hear each other if they have the same channel. The default is `'memshare'`. */
  channel?: string;
  /**
   * The most milliseconds from when the server accepts a removal until this cache honours it. A cache
   * that cannot prove this misses. The default is 1,000, and `Infinity` keeps serving when cut off.
   */
  maxLag?: number;
  /** Whether `set` also removes the key from the other caches. The default is `false`. */
  sets?: boolean;
  /** Is given each failure and each malformed message. Without it, the first is a process warning. */
  onError?: (error: Error) => unknown;
}

export interface BusSettings {
  readonly channel: string;
  readonly maxLagMs: number;
  readonly sendsSets: boolean;
  readonly onError: BusOptions['onError'];
}

/** A server would change these, so that two channels could become one. */
const NUL_OR_LONE_SURROGATE = /[\0\p{Surrogate}]/u;

export function resolveSettings(options: BusOptions): BusSettings {
  checkOptions('options', options, ['channel', 'maxLag', 'sets', 'onError']);
  const { channel = 'memshare', maxLag = 1000, sets = false, onError } = options;
  if (checkString('channel', channel) === '' || NUL_OR_LONE_SURROGATE.test(channel)) {
    throw outOfRange('channel', 'a name with no NUL or lone surrogate', channel);
  }
  return {
    channel,
    maxLagMs: checkPositiveDuration('maxLag', maxLag),
    sendsSets: checkBoolean('sets', sets),
    onError: optional(onError, (listener) => checkFunction('onError', listener)),
  };
}
