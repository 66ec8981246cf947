import { runInThisContext } from 'node:vm';
import { describe } from './errors.js';

/** Emits a process warning named `MemshareWarning`. It never throws, whatever `cause` is. */
export function emitWarning(code: string, consequence: string, cause: unknown): void {
  try {
    // Node takes only errors of its own realm. Under Jest, the global `Error` is a sandbox's.
    const NodeError = runInThisContext('Object.getPrototypeOf(TypeError)') as ErrorConstructor;
    const warning = new NodeError(`${consequence}: ${messageOf(cause)}`, { cause });
    process.emitWarning(Object.assign(warning, { name: 'MemshareWarning', code }));
  } catch {
    // Someone has replaced `emitWarning` with a function that throws. There is nobody else to tell.
  }
}

/** Anything can be thrown: an error of another realm, or an object whose getters throw in turn. */
function messageOf(thrown: unknown): string {
  try {
    const message = (thrown as { message?: unknown } | null | undefined)?.message;
    return typeof message === 'string' ? message : describe(thrown);
  } catch {
    return 'an object';
  }
}
