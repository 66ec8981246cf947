import { createUseCacheHandler } from 'memshare/next';

const { options, own } = process.env.NEXT_RUNTIME === 'edge' ? {} : await import('./options.mjs');

export default own?.useCacheHandler ?? createUseCacheHandler(options);
