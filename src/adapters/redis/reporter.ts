import { describe } from '../../support/errors.js';
import { emitWarning } from '../../support/warning.js';

/** Takes the failures that no call rejects with. It never throws, whatever the listener does. */
export class Reporter {
  count = 0;
  private hasWarned = false;

  constructor(private readonly onError: ((error: Error) => unknown) | undefined) {}

  readonly report = (failure: unknown): void => {
    this.count++;
    const error = asError(failure);
    const { onError } = this;
    if (onError === undefined) return this.warn('The Redis tier had a failure', error);
    new Promise((resolve) => resolve(onError(error))).catch((cause) =>
      this.warn("The Redis tier's onError failed", cause),
    );
  };

  /** Only once: while Redis is down, every read fails. */
  private warn(what: string, cause: unknown): void {
    if (this.hasWarned) return;
    this.hasWarned = true;
    emitWarning('MEMSHARE_REDIS_FAILED', what, cause);
  }
}

/** Not `instanceof`: under Jest, Node's own errors come from another realm. */
function asError(failure: unknown): Error {
  if (typeof (failure as Error | null)?.message === 'string') return failure as Error;
  return new Error(`${describe(failure)} was thrown`, { cause: failure });
}
