import { createCacheHandler } from 'memshare/next';
import own from 'next/dist/server/lib/incremental-cache/file-system-cache.js';
import { options } from './options.mjs';

export default process.env.HANDLERS === 'next' ? own.default : createCacheHandler(options);
