import { createCacheHandler } from 'memshare/next';

const { options, own } = process.env.NEXT_RUNTIME === 'edge' ? {} : await import('./options.mjs');

export default own?.cacheHandler ?? createCacheHandler(options);
