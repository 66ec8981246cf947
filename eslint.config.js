import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** The engine's folders, from the bottom up. Each imports only from those before it. */
// prettier-ignore
const LAYERS = [
  'support', 'ranking', 'sharing', 'codec', 'options', 'log', 'table', 'frozen', 'tenants', 'store',
  'learning', 'forecast', 'arbiter', 'cleaner', 'operations', 'loading', 'snapshot',
];

const restrictImports = (files, regex, message) => ({
  files,
  rules: { 'no-restricted-imports': ['error', { patterns: [{ regex, message }] }] },
});

const importRules = [
  ...LAYERS.map((layer, i) => {
    const above = [...LAYERS.slice(i + 1), 'threads', 'adapters', 'testing', 'cli'].join('|');
    return restrictImports(
      [`src/${layer}/**`],
      `^(?!node:|\\.)|^(\\.\\./)+((${above})/|(index|memshare|engine|stats|tenant-view)\\.js)`,
      'The engine imports only from Node and from the layers below.',
    );
  }),
  restrictImports(
    ['src/*.ts'],
    '^(?!node:|\\.)|^\\./(adapters|testing|cli)/',
    'The core imports no package and no adapter.',
  ),
  restrictImports(
    ['src/adapters/**'],
    '^\\.\\./(?!\\.\\./(index\\.js|support/(checks|errors|size|timer|warning)\\.js))',
    'An adapter imports only the public API, and the small helpers for options and errors.',
  ),
  restrictImports(['src/{testing,threads}/**'], '/(cli|adapters)/', 'The core imports no adapter.'),
  ...[
    ['src/cli/*.ts', '../'],
    ['src/cli/*/*.ts', '../../'],
  ].map(([files, root]) =>
    restrictImports(
      [files],
      `^${root.replaceAll('.', '\\.')}(?!index\\.js)`,
      'The command uses the public API alone.',
    ),
  ),
];

export default defineConfig(
  { ignores: ['dist', 'docs/api', 'coverage'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { eqeqeq: 'error' } },
  { files: ['**/*.cjs'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  {
    files: ['src/**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
      // What a loader throws, or a signal is aborted with, is passed on whatever it is.
      '@typescript-eslint/prefer-promise-reject-errors': [
        'error',
        { allowThrowingAny: true, allowThrowingUnknown: true },
      ],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
    },
  },
  importRules,
);
