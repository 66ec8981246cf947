/**
 * Finds the Next.js that is running, and loads the parts of it that the handlers use. None of those is a
 * documented API, so only the minor version that the tests run against is accepted.
 */
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { withCode } from '../../support/errors.js';
import type { CacheHandlerClass, UseCacheHandler } from './types.js';

const SUPPORTED = '16.5';

/** When a tag was last made stale, and when its entries expire, which can be in the future. */
export interface TagTimes {
  stale?: number;
  expired?: number;
}

export interface NextJs {
  FileSystemCache: CacheHandlerClass;
  createDefaultCacheHandler: (maxBytes: number) => UseCacheHandler;
  /** Every tag that was revalidated. Next.js reads it after a handler has answered, to decide what is stale. */
  tagsManifest: Map<string, TagTimes>;
  areTagsExpired: (tags: string[], entryTime: number) => boolean;
  areTagsStale: (tags: string[], entryTime: number) => boolean;
  /** Holds the lifetime of every page that was ever rendered. */
  SharedCacheControls: { cacheControls: Map<string, unknown> };
  normalizePagePath: (pathname: string) => string;
}

/** Next.js's clock. `Date.now` would make a prerender dynamic. */
export const now = (): number => performance.timeOrigin + performance.now();

/** Throws unless the version is a supported one. */
export function loadNextJs(): NextJs {
  const { load, version } = findNextJs();
  if (!version.startsWith(`${SUPPORTED}.`) || version.includes('-')) {
    throw unsupported(`this is Next.js ${version}`);
  }
  const part = (path: string): NextJs & { default: CacheHandlerClass } =>
    load(`next/dist/${path}.js`) as never;
  const { tagsManifest, areTagsExpired, areTagsStale } = part(
    'server/lib/incremental-cache/tags-manifest.external',
  );
  return {
    FileSystemCache: part('server/lib/incremental-cache/file-system-cache').default,
    createDefaultCacheHandler: part('server/lib/cache-handlers/default').createDefaultCacheHandler,
    tagsManifest,
    areTagsExpired,
    areTagsStale,
    SharedCacheControls: part('server/lib/incremental-cache/shared-cache-controls.external')
      .SharedCacheControls,
    normalizePagePath: part('shared/lib/page-path/normalize-page-path').normalizePagePath,
  };
}

/** The main script comes first: in a monorepo, the other two places can lead to another copy. */
function findNextJs(): { load: (id: string) => unknown; version: string } {
  for (const place of [process.argv[1], join(process.cwd(), 'package.json'), undefined]) {
    try {
      const load = createRequire(
        place ?? (typeof __filename === 'string' ? __filename : import.meta.url),
      );
      return { load, version: (load('next/package.json') as { version: string }).version };
    } catch {
      // Next.js cannot be resolved from this place.
    }
  }
  throw unsupported('no Next.js was found');
}

function unsupported(finding: string): Error {
  const message =
    `memshare/next supports Next.js ${SUPPORTED}.x, but ${finding}. Install next@${SUPPORTED}, ` +
    'or remove cacheHandler and cacheHandlers from the Next.js configuration';
  return withCode('ERR_MEMSHARE_UNSUPPORTED_RUNTIME', new Error(message));
}
