/** The handler for `cacheHandlers`. It follows the rules of Next.js's default one. */
import { type NextJs, now } from './next-js.js';
import type { Revalidations } from './revalidations.js';
import type { Store } from './store.js';
import type { UseCacheEntry, UseCacheHandler } from './types.js';

/** Keeps these keys apart from the other handler's. */
const PREFIX = 'use-cache:';

/** The `revalidate` that makes Next.js serve an entry, and refresh it in the background. */
const STALE = -1;

type Entry = Omit<UseCacheEntry, 'value'> & { value: Uint8Array };

export function useCacheHandler(
  next: NextJs,
  store: Store,
  revalidations: Revalidations,
): UseCacheHandler {
  const pendingSets = new Map<string, Promise<unknown>>();

  async function save(key: string, pendingEntry: Promise<UseCacheEntry>): Promise<void> {
    const entry = await pendingEntry;
    // With `expire: 0`, Next.js never reads the entry back.
    if (entry.expire === 0) return;
    const value = await bytesOf(entry.value);
    if (value === undefined || entry.timestamp < store.clearedAt) return;
    store.set(PREFIX + key, { ...entry, value }, lifeLeftMs(entry));
  }

  return {
    async get(key) {
      await pendingSets.get(key);
      const entry = await store.get<Entry>(PREFIX + key);
      if (entry === undefined || entry.expire < 0 || lifeLeftMs(entry) < 0) return undefined;
      if (next.areTagsExpired(entry.tags, entry.timestamp)) return undefined;
      const revalidate = next.areTagsStale(entry.tags, entry.timestamp) ? STALE : entry.revalidate;
      return { ...entry, revalidate, value: streamOf(entry.value) };
    },

    set(key, pendingEntry) {
      const saving = save(key, pendingEntry);
      const forget = (): unknown => pendingSets.get(key) === ended && pendingSets.delete(key);
      const ended: Promise<unknown> = saving.then(forget, forget);
      pendingSets.set(key, ended);
      return saving;
    },

    refreshTags: () => Promise.resolve(),
    getExpiration: (tags) => Promise.resolve(revalidations.expirationOf(tags)),
    updateTags: async (tags, durations) => await store.revalidate(tags, durations),
  };
}

/** Next.js's default handler drops an entry at `revalidate`, rather than serving it until `expire`. */
const lifeLeftMs = ({ timestamp, revalidate }: Omit<Entry, 'value'>): number =>
  timestamp + revalidate * 1000 - now();

/** Gives `undefined` if the stream fails. Next.js reports that error from its own copy of the stream. */
async function bytesOf(stream: ReadableStream<Uint8Array>): Promise<Buffer | undefined> {
  const chunks: Uint8Array[] = [];
  try {
    for await (const chunk of stream) chunks.push(chunk);
  } catch {
    return undefined;
  }
  return Buffer.concat(chunks);
}

function streamOf(bytes: Uint8Array): ReadableStream<Uint8Array> {
  return new ReadableStream({
    start(controller) {
      controller.enqueue(bytes);
      controller.close();
    },
  });
}
