import { checkFunction, checkInteger, checkOptions, checkString } from '../../support/checks.js';
import { withCode } from '../../support/errors.js';
import { parseSize, type Size } from '../../support/size.js';

/**
 * Returns the tenant that a login belongs to, or `undefined`, `null` or `false` to refuse it. An
 * error also refuses it, and becomes a process warning.
 */
export type Authenticate = (
  user: string,
  password: string,
) => string | undefined | null | false | PromiseLike<string | undefined | null | false>;

/** The options of {@link createMemcachedServer}. Give either `tenant` or `authenticate`. */
export interface MemcachedServerOptions {
  /** The tenant that every connection reaches. */
  tenant?: string;
  /** Makes each connection log in first, and chooses its tenant. */
  authenticate?: Authenticate;
  /** The largest value that a client may store, up to 256 MiB. Default: 1 MiB. */
  maxValueSize?: Size;
  /** How many connections may be open at once. Default: 1,024. */
  maxConnections?: number;
}

export interface Settings {
  /** The one tenant, or the function that chooses one. */
  access: string | Authenticate;
  maxValueBytes: number;
  maxConnections: number;
}

const OPTIONS = ['tenant', 'authenticate', 'maxValueSize', 'maxConnections'];
/** A reply is a string, and V8's strings end just short of 512 MiB. */
const LARGEST_VALUE_BYTES = 2 ** 28;

export function resolveSettings(options: MemcachedServerOptions): Settings {
  checkOptions('options', options, OPTIONS);
  const { tenant, authenticate, maxValueSize = '1MiB', maxConnections = 1024 } = options;
  if ((tenant === undefined) === (authenticate === undefined)) {
    const got = tenant === undefined ? 'neither' : 'both';
    const message = `options must have either tenant or authenticate; got ${got}`;
    throw withCode('ERR_MEMSHARE_INVALID_TYPE', new TypeError(message));
  }
  return {
    access:
      authenticate === undefined
        ? checkString('tenant', tenant)
        : checkFunction('authenticate', authenticate),
    maxValueBytes: parseSize('maxValueSize', maxValueSize, 1, LARGEST_VALUE_BYTES),
    maxConnections: checkInteger('maxConnections', maxConnections, 1, Number.MAX_SAFE_INTEGER),
  };
}
