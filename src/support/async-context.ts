/**
 * A timer or a thread keeps the `AsyncLocalStorage` stores of the code that made it, and runs its
 * callbacks in them. The cache's timers and threads serve every caller, so one made during a request would keep
 * that request alive, and pass off another tenant's events as its own.
 */
import { AsyncResource } from 'node:async_hooks';

/**
 * Where Node keeps a resource's stores: one by one up to Node 22, and all together from 24. This is
 * undocumented. If it changes, `withoutContext` gives the context in which this module was loaded.
 */
const STORE_KEYS = ['kResourceStore', 'context_frame'];

const emptyContext = new AsyncResource('Memshare');
// Node has no API for an empty context, and this module may itself be loaded during a request.
for (const key of Object.getOwnPropertySymbols(emptyContext)) {
  if (STORE_KEYS.includes(key.description ?? '')) Reflect.set(emptyContext, key, undefined);
}

/** Runs `action` outside every `AsyncLocalStorage`, so that what it starts inherits no store. */
export function withoutContext<T>(action: () => T): T {
  return emptyContext.runInAsyncScope(action);
}
