/** One call of a loader, and the callers who wait for it. */
export class Load<T> {
  private readonly controller = new AbortController();
  private readonly result: Promise<T>;
  private waiters = 0;

  /** `run` is given a signal that fires once every caller has stopped waiting. */
  constructor(run: (signal: AbortSignal) => Promise<T>) {
    // It starts a moment later, so that its first caller can put it on record first.
    this.result = Promise.resolve(this.controller.signal).then(run);
  }

  wait(signal: AbortSignal | undefined): Promise<T> {
    this.waiters++;
    return abortable(this.result, signal, () => {
      if (--this.waiters === 0) this.controller.abort(signal!.reason);
    });
  }
}

export function abortable<T>(
  promise: Promise<T>,
  signal: AbortSignal | undefined,
  onAbort?: () => void,
): Promise<T> {
  if (signal === undefined) return promise;
  return new Promise((resolve, reject) => {
    const leave = (): void => {
      reject(signal.reason as Error);
      onAbort?.();
    };
    promise.finally(() => signal.removeEventListener('abort', leave)).then(resolve, reject);
    if (signal.aborted) leave();
    else signal.addEventListener('abort', leave);
  });
}
