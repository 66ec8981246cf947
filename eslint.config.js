import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';
import imports from './.ci/import-rules.js';

/** The layers of src/, from the bottom up. Each imports only from itself and those before it. */
const LAYERS = [
  'support/',
  'policies/',
  'values/',
  'options/',
  'engine/log/',
  'engine/index/',
  'engine/tenants/',
  'engine/store/',
  'engine/arbiter/',
  'engine/cleaner/',
  'engine/operations/',
  'engine/',
  'loading/',
  'snapshot/',
  'tenant-view.ts',
  'threads/',
  // The public face: the files at the top of src/.
  '',
  'testing/',
  'adapters/',
  'bus/',
  'cli/',
];

/** What an adapter may use beside the public API. None of these reaches a cache. */
const HELPERS = 'abort|async-context|checks|contact|errors|reporter|size|timer|warning';

const restrictImports = (files, regex, message) => ({
  files,
  rules: { 'no-restricted-imports': ['error', { patterns: [{ regex, message }] }] },
});

const importRules = [
  {
    files: ['src/**/*.ts'],
    plugins: { imports },
    rules: { 'imports/layers': ['error', LAYERS], 'imports/no-circles': 'error' },
  },
  {
    ...restrictImports(['src/**'], '^(?!node:|\\.)', 'The core imports no package.'),
    ignores: ['src/{adapters,cli}/**'],
  },
  restrictImports(
    ['src/bus/**'],
    '^(?!node:|\\./|\\.\\./(support/|options/bus|adapters/redis/))',
    'The bus imports no package, and reaches a cache only through options/bus.ts.',
  ),
  ...[1, 2, 3].flatMap((depth) => [
    restrictImports(
      [`src/adapters/${'*/'.repeat(depth)}*.ts`],
      `^(\\.\\./){${depth}}(?!\\.\\./(index|support/(${HELPERS}))\\.js)`,
      'An adapter imports only the public API, and a few small helpers.',
    ),
    restrictImports(
      [`src/cli/${'*/'.repeat(depth - 1)}*.ts`],
      `^(\\.\\./){${depth}}(?!index\\.js)`,
      'The command uses the public API alone.',
    ),
  ]),
];

export default defineConfig(
  { ignores: ['dist', 'docs/api', 'coverage', '**/.next*/**', 'test/next/.runs,.apps}/**'] },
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
