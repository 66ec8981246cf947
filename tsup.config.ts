import { existsSync } from 'node:fs';
import { buildSync, type Plugin } from 'esbuild';
import { defineConfig } from 'tsup';
import manifest from './package.json' with { type: 'json' };

/** The worker's program as text, so that it travels inside any bundle made of this package. */
export const define = {
  WORKER_SOURCE: JSON.stringify(
    buildSync({
      entryPoints: ['src/cleaner/worker/main.ts'],
      bundle: true,
      platform: 'node',
      target: 'node20',
      write: false,
    }).outputFiles[0].text,
  ),
};

/** Makes the other entry points load the one built core, so that there is one `Memshare` class. */
const shareCore: Plugin = {
  name: 'share-core',
  setup(build) {
    const extension = build.initialOptions.outExtension?.['.js'] ?? '.js';
    build.onResolve({ filter: /^(\.\.\/)+index\.js$/ }, () => ({
      path: `./index${extension}`,
      external: true,
    }));
  },
};

/** The source of each entry point. `memshare/x` is src/x/index.ts, or else src/adapters/x/index.ts. */
export const subpaths = Object.keys(manifest.exports)
  .filter((path) => /^\.\/\w+$/.test(path))
  .map((path) => path.slice(2))
  .map((name) => [name, `src/${existsSync(`src/${name}`) ? '' : 'adapters/'}${name}/index.ts`]);

export default defineConfig({
  entry: { index: 'src/index.ts', ...Object.fromEntries(subpaths) },
  format: ['esm', 'cjs'],
  target: 'node20',
  dts: true,
  clean: true,
  splitting: false,
  removeNodeProtocol: false,
  define,
  // Folds named constants into the hot paths, which lets V8 inline more of them. Names are kept.
  minifySyntax: true,
  esbuildPlugins: [shareCore],
});
