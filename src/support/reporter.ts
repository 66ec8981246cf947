import { describe } from './errors.js';
import { emitWarning } from './warning.js';

/** Gives a user's `onError` the failures that no call rejects with. It never throws, whatever the listener does. */
export class Reporter {
  count = 0;
  private hasWarned = false;

  /** Without a working `onError`, a warning with this code names `subject`, such as `'The bus'`. */
  constructor(
    private readonly onError: ((error: Error) => unknown) | undefined,
    private readonly subject: string,
    private readonly warningCode: string,
  ) {}

  readonly report = (failure: unknown): void => {
    this.count++;
    const error = asError(failure);
    const { onError } = this;
    if (onError === undefined) return this.warn(`${this.subject} had a failure`, error);
    new Promise((resolve) => resolve(onError(error))).catch((cause) =>
      this.warn(`${this.subject}'s onError failed`, cause),
    );
  };

  /** Warns only once, since every call fails while a server is down. */
  private warn(what: string, cause: unknown): void {
    if (this.hasWarned) return;
    this.hasWarned = true;
    emitWarning(this.warningCode, what, cause);
  }
}

/** Not `instanceof`: under Jest, Node's own errors come from another realm. */
function asError(failure: unknown): Error {
  if (typeof (failure as Error | null)?.message === 'string') return failure as Error;
  return new Error(`${describe(failure)} was thrown`, { cause: failure });
}
