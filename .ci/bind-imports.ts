/**
 * A Vitest plugin that has each source file read its imports once, as it loads. Vitest otherwise turns
 * every use of an import into a call of a getter, which makes the engine much slower than it is in a
 * build. Both ways mean the same, since ESLint allows the source no circles of imports.
 */
import { readFileSync } from 'node:fs';
import { dirname, join, normalize } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Plugin } from 'vitest/config';

const SOURCE = fileURLToPath(new URL('../src/', import.meta.url));
const RELATIVE_IMPORT = /^import (?:\{([^}]*)\}|\* as (\w+)) from "(\.[^"]+)\.js";/gm;
/** An export that can change must still be read at each use. */
const MUTABLE_EXPORT = /^export (let|var) /m;

export const bindImports: Plugin = {
  name: 'bind-imports',
  // By then the types are gone.
  enforce: 'post',
  transform(code, id) {
    if (!normalize(id).startsWith(SOURCE)) return undefined;
    const bound = code.replace(RELATIVE_IMPORT, (statement, names, namespace, path, offset) => {
      if (MUTABLE_EXPORT.test(readFileSync(join(dirname(id), `${path}.ts`), 'utf8')))
        return statement;
      const module = `module$${offset}`;
      const binding = namespace
        ? `${namespace} = { ...${module} }`
        : `{${names.replaceAll(' as ', ': ')}} = ${module}`;
      return `import * as ${module} from "${path}.js"; const ${binding};`;
    });
    // Every line stays where it was, so the source map still holds.
    return { code: bound, map: null };
  },
};
