import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const path = (name) => fileURLToPath(new URL(name, import.meta.url));

export default {
  cacheHandler: path('cache-handler.mjs'),
  cacheHandlers: { default: path('use-cache-handler.mjs') },
  ...(existsSync(path('app/cached')) && { cacheComponents: true, partialPrefetching: true }),
  output: process.env.OUTPUT,
  outputFileTracingRoot: path('../..'),
  cacheMaxMemorySize: Number(process.env.MEMORY_BYTES ?? 50 * 2 ** 20),
  experimental: { cpus: 1, isrFlushToDisk: process.env.DISK !== 'off' },
};
