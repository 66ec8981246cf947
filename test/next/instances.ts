/**
 * Stands in for several Next.js processes within one. Each instance has its own copy of Next.js's caching
 * modules, and is called through Next.js's `IncrementalCache`, as a request would call it.
 */
import { mkdirSync, mkdtempSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { createCacheHandler, createUseCacheHandler } from 'memshare/next';
import { onTestFinished, vi } from 'vitest';
import { installNext, NEXT_FOLDER } from './install.js';

installNext();
const require = createRequire(NEXT_FOLDER);
const load = (path) => require(`next/dist/server/${path}.js`);
load('node-environment-baseline');

export const PREVIEW_ID = 'secret';
const FOR_EVER = { revalidate: false, expire: undefined };
export const now = () => performance.timeOrigin + performance.now();

/** Time moves only by the returned function, which takes seconds. Next.js's handlers need whole milliseconds. */
export function stopTime() {
  let elapsedMs = Math.ceil(now()) - performance.timeOrigin;
  const spy = vi.spyOn(performance, 'now').mockImplementation(() => elapsedMs);
  onTestFinished(() => spy.mockRestore());
  return (seconds) => void (elapsedMs += seconds * 1000);
}

const KINDS = { app: 'APP_PAGE', route: 'APP_ROUTE', pages: 'PAGES' };
/** A path's first segment says what kind of page it is. */
const routeOf = (path) => ({ kind: KINDS[path.split('/')[1]], sourceRoute: path });
const keyOf = (path) => load('lib/route-cache-key').getRouteCacheKey(path, routeOf(path));

export function pageValue(path, text, tags = []) {
  const { kind } = routeOf(path);
  const headers = { 'x-next-cache-tags': [`_N_T_${path}`, ...tags].join() };
  if (kind === 'PAGES') return { kind, html: text, pageData: { text }, headers: {}, status: 200 };
  if (kind === 'APP_ROUTE') return { kind, body: Buffer.from(text), headers, status: 200 };
  const segmentData = new Map([['/_tree', Buffer.from(text)]]);
  return { kind, html: text, rscData: Buffer.from(text), segmentData, headers, status: 200 };
}

export const fetchValue = (text, revalidate = 60) => ({
  kind: 'FETCH',
  data: { headers: {}, body: text, url: '' },
  revalidate,
});

/** Writes what `next build` would, for pages given as `{ path: tags }` and fetches as a list of keys. */
export function writeBuild(pages = {}, { fetches = [], notFound = [], date = now() - 1000 } = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'memshare-next-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const write = (name, content) => {
    const file = join(folder, name);
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, typeof content === 'string' ? content : JSON.stringify(content));
    utimesSync(file, Math.floor(date / 1000), Math.floor(date / 1000));
  };
  for (const [path, tags] of Object.entries(pages)) {
    const { kind, headers } = pageValue(path, 'built', tags);
    const base = `server/${kind === 'PAGES' ? 'pages' : 'app'}${path}`;
    const routeCache = { key: keyOf(path), owner: routeOf(path), isFallback: path.includes('[') };
    write(`${base}.meta`, { headers, status: 200, routeCache });
    for (const ending of ['html', 'rsc', 'body']) write(`${base}.${ending}`, 'built');
    write(`${base}.json`, { text: 'built' });
  }
  for (const key of fetches) write(`cache/fetch-cache/${key}`, fetchValue('built'));

  const routes = [...Object.keys(pages), ...notFound].map((path) => {
    const dataRoute = { APP_PAGE: '.rsc', APP_ROUTE: null, PAGES: '.json' }[routeOf(path).kind];
    return [path, { dataRoute, srcRoute: path, initialRevalidateSeconds: false }];
  });
  const manifest = {
    routes: Object.fromEntries(routes),
    dynamicRoutes: {},
    notFoundRoutes: notFound,
  };
  write('prerender-manifest.json', manifest);
  write('server/preview-props.json', { previewModeId: PREVIEW_ID });
  return { serverDistDir: join(folder, 'server'), manifest };
}

/** Makes the next handlers start as in a new process. */
export function newProcess() {
  for (const file of Object.keys(require.cache)) {
    if (/lib.(incremental-cache|cache-handlers)/.test(file)) delete require.cache[file];
  }
  delete globalThis[Symbol.for('memshare.next')];
  const cwd = vi.spyOn(process, 'cwd').mockReturnValue(NEXT_FOLDER);
  onTestFinished(() => cwd.mockRestore());
}

/** With no `options`, it has Next.js's own handlers. */
export function startInstance({ serverDistDir, manifest }, options) {
  newProcess();
  const { IncrementalCache } = load('lib/incremental-cache/index');
  const CurCacheHandler = options && createCacheHandler(options);
  const ownUseCache = load('lib/cache-handlers/default').createDefaultCacheHandler(2 ** 20);
  const useCache = options ? createUseCacheHandler(options) : ownUseCache;

  const request = (requestHeaders = {}) => {
    const cache = new IncrementalCache({
      fs: load('lib/node-fs-methods').nodeFs,
      flushToDisk: true,
      maxMemoryCacheSize: 2 ** 20,
      previewProps: { previewModeId: PREVIEW_ID },
      prerenderManifest: manifest,
      serverDistDir,
      requestHeaders,
      CurCacheHandler,
    });
    const context = (path) => ({
      kind: routeOf(path).kind,
      route: routeOf(path),
      isFallback: path.includes('['),
    });
    return {
      cache,
      get: (path) => cache.get(path, context(path)),
      set: (path, value, cacheControl = FOR_EVER) =>
        cache.set(path, value, { ...context(path), cacheControl }),
      getFetch: (key, tags = [], softTags = []) =>
        cache.get(key, { kind: 'FETCH', tags, softTags }),
      setFetch: (key, value) => cache.set(key, value, { fetchCache: true, tags: [] }),
    };
  };

  return {
    request,
    useCache,
    ownUseCache,
    tagsManifest: load('lib/incremental-cache/tags-manifest.external').tagsManifest,
    lifetimes: load('lib/incremental-cache/shared-cache-controls.external').SharedCacheControls
      .cacheControls,
    /** Tells every handler, in Next.js's order. Its default one stays in the list when it is replaced. */
    revalidate: (tags, durations) =>
      Promise.all([
        ...[...new Set([ownUseCache, useCache])].map((each) => each.updateTags(tags, durations)),
        request().cache.revalidateTag(tags, durations),
      ]),
    /** What a visitor would get, such as `'built'`, `'stale built'`, `'render'` or `'404'`. */
    async visit(path) {
      const entry = await request().get(path);
      if (entry === null || entry.isStale === -1) return 'render';
      const text = entry.value ? `${entry.value.html ?? entry.value.body}` : '404';
      return entry.isStale ? `stale ${text}` : text;
    },
    async render(path, text, tags, headers) {
      const { get, set } = request(headers);
      await get(path);
      await set(path, text === null ? null : pageValue(path, text, tags));
    },
  };
}

export const useCacheEntry = (text, fields = {}) => ({
  value: new Blob([text]).stream(),
  tags: [],
  timestamp: now(),
  stale: 300,
  revalidate: 900,
  expire: 3600,
  ...fields,
});

/** The entry, with its stream read as text. */
export async function readUseCache(handler, key) {
  const entry = await handler.get(key, []);
  return entry && { ...entry, value: await new Response(entry.value).text() };
}
