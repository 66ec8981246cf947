/** What `next build` left in `.next`. It is only ever read, so the disk does not fill and may be read-only. */
import { existsSync, readFileSync } from 'node:fs';
import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { NextJs } from './next-js.js';
import type { CacheHandlerEntry, CacheHandlerValue, HandlerContext, ReadContext } from './types.js';

/** A page's `.meta` file is in one of these, under the last part of its key, or else under the whole key. */
const ROUTER_FOLDERS = ['app', 'pages'];
const WHOLE_KEY_FOLDER = 'route-cache';

interface PageMeta extends Pick<CacheHandlerValue, 'headers'> {
  routeCache?: { key: string };
}

export class Build {
  private readonly notFoundPaths: Set<string>;
  private readonly previewModeId: string | undefined;

  constructor(
    private readonly next: NextJs,
    private readonly folder: string,
    private readonly fs: unknown,
  ) {
    const { notFoundRoutes = [] } = readManifest<{ notFoundRoutes: string[] }>(
      join(folder, '../prerender-manifest.json'),
    );
    this.notFoundPaths = new Set(notFoundRoutes.map(next.normalizePagePath));
    this.previewModeId = readManifest<{ previewModeId: string }>(
      join(folder, 'preview-props.json'),
    ).previewModeId;
  }

  /** Reads by Next.js's own handler, which gives `null` for a page with an expired tag. */
  read(key: string, context: ReadContext): Promise<CacheHandlerEntry | null> {
    const files = new this.next.FileSystemCache({
      fs: this.fs,
      serverDistDir: this.folder,
      revalidatedTags: [],
      // It reads a `fetch` only with this on, and writes it back only if asked for new tags.
      flushToDisk: context.kind === 'FETCH',
    });
    return files.get(key, { ...context, tags: [] });
  }

  /** Whether the build has an answer of its own for a key that is being given this value. */
  differsFrom(key: string, value: CacheHandlerValue | null): boolean {
    if (this.isNotFound(key)) return value !== null;
    const files =
      value?.kind === 'FETCH'
        ? [join('../cache/fetch-cache', key)]
        : [key, ...ROUTER_FOLDERS.map((router) => router + pathOf(key))].map((at) => `${at}.meta`);
    return files.some((file) => existsSync(join(this.folder, file)));
  }

  /** Whether `getStaticProps` gave `notFound`. Such a page has no file, and Next.js answers a miss with 404. */
  isNotFound(key: string): boolean {
    return key.startsWith(`/${WHOLE_KEY_FOLDER}/PAGES/`) && this.notFoundPaths.has(pathOf(key));
  }

  /** Whether the request comes from `res.revalidate` in the Pages Router. */
  isOnDemand({ _requestHeaders: headers }: HandlerContext): boolean {
    const secret = headers?.['x-prerender-revalidate'];
    return secret !== undefined && secret === this.previewModeId;
  }

  /** The tags and the key of each built page. */
  async *tags(): AsyncGenerator<string> {
    for (const name of [...ROUTER_FOLDERS, WHOLE_KEY_FOLDER]) {
      const folder = join(this.folder, name);
      for (const file of await readdir(folder, { recursive: true }).catch(() => [])) {
        if (!file.endsWith('.meta')) continue;
        const meta = await readFile(join(folder, file), 'utf8')
          .then((text) => JSON.parse(text) as PageMeta | null)
          .catch(() => null);
        yield* tagsOf(meta);
        if (meta?.routeCache) yield meta.routeCache.key;
      }
    }
  }
}

/** The tags of a page or a route handler's answer. */
export function tagsOf(response: Pick<CacheHandlerValue, 'headers'> | null): string[] {
  const tags = response?.headers?.['x-next-cache-tags'];
  return typeof tags === 'string' ? tags.split(',') : [];
}

/** A page's key is `/route-cache/KIND/HASH/$/PATH`. */
const pathOf = (key: string): string => key.slice(key.indexOf('/$/') + 2);

function readManifest<T>(file: string): Partial<T> {
  return existsSync(file) ? (JSON.parse(readFileSync(file, 'utf8')) as T) : {};
}
