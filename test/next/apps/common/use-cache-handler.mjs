import { createUseCacheHandler } from 'memshare/next';
import own from 'next/dist/server/lib/cache-handlers/default.external.js';
import { options } from './options.mjs';

export default process.env.HANDLERS === 'next' ? own.default : createUseCacheHandler(options);
