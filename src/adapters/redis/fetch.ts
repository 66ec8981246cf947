/** `fetch`, once no local copy has answered it: Redis, and then one load for each key. */
import type { FetchOptions, Loader } from '../../index.js';
import { checkDuration } from '../../support/checks.js';
import { withCode } from '../../support/errors.js';
import * as commands from './commands.js';
import { decode, encode } from './format.js';
import { abortable, Load } from './load.js';
import type { Found, Store } from './store.js';

/** Why the loader is called. That decides how its result is stored. */
type Reason = Extract<Found<unknown>, string> | 'forced';

export async function fetchRemote<V>(
  store: Store<V>,
  tenant: string,
  key: string,
  loader: Loader<V | undefined>,
  { ttl = Infinity, forceRefresh, signal }: FetchOptions,
): Promise<V | undefined> {
  const { cache, loads } = store;
  const name = store.names.of(tenant, key);
  const isCurrent = (): boolean => loads.get(name) === load;
  const end = (): boolean => isCurrent() && loads.delete(name);

  async function run(reason: Reason, signal: AbortSignal): Promise<Buffer | undefined> {
    signal.throwIfAborted();
    signal.addEventListener('abort', end);
    let ttlMs = ttl;
    const setTtl = (ms: number): void => void (ttlMs = checkDuration('ttl', ms));
    const value = await loader({ signal, setTtl, addTags });
    const bytes = value === undefined ? undefined : encode(cache, value);
    // After a failed read, a write would most likely make the callers wait out a second timeout.
    const isWanted = isCurrent() && reason !== 'unreachable';
    if (isWanted) await save(reason, bytes, ttlMs).catch(store.report);
    return bytes;
  }

  function save(reason: Reason, bytes: Buffer | undefined, ttlMs: number): Promise<unknown> {
    if (bytes === undefined || ttlMs <= 0) {
      return reason === 'forced' ? store.delete(tenant, key) : Promise.resolve();
    }
    // A value that another process has set during the load is newer, though we may not have heard yet.
    const options = { ttlMs, ifAbsent: reason === 'absent' };
    return store.change(tenant, key, () => commands.write(store.connection, name, bytes, options));
  }

  let load = loads.get(name);
  if (load !== undefined) {
    if (!forceRefresh) store.counts.misses++;
  } else {
    const found = forceRefresh ? 'forced' : await abortable(store.getRemote(tenant, key), signal);
    if (typeof found !== 'string') return found.take();
    load = loads.get(name) ?? new Load((signal) => run(found, signal).finally(end));
    loads.set(name, load);
  }
  const bytes = await load.wait(signal);
  return bytes && decode(cache, bytes);
}

function addTags(): never {
  throw withCode('ERR_MEMSHARE_UNKNOWN_OPTION', new TypeError('a Redis tier has no tags'));
}
