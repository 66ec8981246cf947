/**
 * Rankings, policies and listeners run where no caller is waiting for their errors, so a fault in
 * one becomes a process warning and the cache carries on without it.
 */
import { withCode } from './errors.js';
import { emitWarning } from './warning.js';

export type WarningCode =
  | 'MEMSHARE_RANKING_FAILED'
  | 'MEMSHARE_POLICY_FAILED'
  | 'MEMSHARE_LISTENER_FAILED'
  | 'MEMSHARE_CLOCK_FAILED'
  | 'MEMSHARE_REFRESH_FAILED'
  | 'MEMSHARE_DECODE_FAILED'
  | 'MEMSHARE_WORKER_FAILED';

/** Emits each kind of warning once for a cache: a broken ranking fails a million times a second. */
export class Warnings {
  private readonly emitted = new Set<WarningCode>();

  emit(code: WarningCode, consequence: string, cause: unknown): void {
    if (this.emitted.has(code)) return;
    this.emitted.add(code);
    emitWarning(code, consequence, cause);
  }
}

/**
 * Nobody awaits what a listener or a strategy returns, so a promise that it rejects would end the
 * process. This takes a promise of any realm or library, and ignores other values.
 */
export function catchRejection(result: unknown, onError: (error: unknown) => void): void {
  const then = (result as { then?: unknown } | null | undefined)?.then;
  if (typeof then === 'function') Promise.resolve(result).catch(onError);
}

/**
 * Counts the clocks, rankings and policies now running. They are called in the middle of a change, while its
 * value waits in scratch memory that all caches share, so they may call no cache.
 */
export const strategies = { running: 0 };

export function checkNoReentry(): void {
  if (strategies.running > 0) throw reentryError();
}

function reentryError(): TypeError {
  const message = 'a clock, ranking function or sharing policy must not call a cache';
  return withCode('ERR_MEMSHARE_REENTRY', new TypeError(message));
}
