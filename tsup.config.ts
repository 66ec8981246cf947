import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { buildSync, type Plugin, transformSync } from 'esbuild';
import { defineConfig, type Options } from 'tsup';
import { lazyBuiltIns } from './.ci/lazy-built-ins.js';
import manifest from './package.json' with { type: 'json' };

/** The worker's program as text, so that it travels inside any bundle made of this package. */
export const define = {
  WORKER_SOURCE: JSON.stringify(
    buildSync({
      entryPoints: ['src/engine/cleaner/worker/main.ts'],
      bundle: true,
      platform: 'node',
      target: 'node20',
      minifyWhitespace: true,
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

/** `require` gives the driver itself, as it does unstorage's own, and its `default` is the driver too. */
const callableDriver: NonNullable<Options['plugins']>[number] = {
  name: 'callable-driver',
  renderChunk(code, { path }) {
    if (!path.endsWith('unstorage.cjs')) return undefined;
    return {
      code: `${code}module.exports = Object.assign(module.exports.default, module.exports);\n`,
    };
  },
};

/** Parsing the core is most of the time to a first hit, so it loses its comments and spaces. Names stay. */
const compactCore: NonNullable<Options['plugins']>[number] = {
  name: 'compact-core',
  renderChunk(code, { path }) {
    if (!/[/\\]index\.c?js$/.test(path)) return undefined;
    // esbuild would drop, as dead code, the list by which Node finds a CommonJS module's exports.
    const [exportList = ''] = /^0 && \(module\.exports = [^;]*;/m.exec(code) ?? [];
    const compact = transformSync(code, { minifyWhitespace: true, lineLimit: 120 });
    return { code: compact.code + exportList };
  },
};

/** The source of each entry point. `memshare/x` is src/x/index.ts, or else src/adapters/x/index.ts. */
export const subpaths = Object.keys(manifest.exports)
  .filter((path) => /^\.\/\w+$/.test(path))
  .map((path) => path.slice(2))
  .map((name) => [name, `src/${existsSync(`src/${name}`) ? '' : 'adapters/'}${name}/index.ts`]);

const library: Options = {
  entry: {
    index: 'src/index.ts',
    ...Object.fromEntries(subpaths),
    'next-edge': 'src/adapters/next/edge.ts',
  },
  format: ['esm', 'cjs'],
  target: 'node20',
  dts: true,
  // The command is built at the same time.
  clean: ['!cli.js'],
  splitting: false,
  removeNodeProtocol: false,
  define,
  // Folds named constants into the hot paths, which lets V8 inline more of them. Names are kept.
  minifySyntax: true,
  esbuildPlugins: [shareCore, lazyBuiltIns],
  plugins: [callableDriver, compactCore],
};

/** Only the command uses these. As dependencies, they would be most of a default install. */
const BUNDLED = ['csv-parse', 'lru-cache'];

function licenceOf(name: string): string {
  const folder = `node_modules/${name}`;
  const { version } = JSON.parse(readFileSync(`${folder}/package.json`, 'utf8'));
  const file = readdirSync(folder).find((each) => each.startsWith('LICENSE'));
  const text = readFileSync(`${folder}/${file}`, 'utf8').trim();
  return `/*! This file includes ${name} ${version}, under this licence:\n\n${text}\n*/`;
}

const command: Options = {
  entry: { cli: 'src/cli/bin.ts' },
  format: 'esm',
  target: 'node20',
  splitting: false,
  removeNodeProtocol: false,
  footer: { js: BUNDLED.map(licenceOf).join('\n\n') },
  external: ['memshare'],
};

export default defineConfig([library, command]);
