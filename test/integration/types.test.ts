import { cpSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { expect, it, onTestFinished } from 'vitest';
import { checkout, createConsumer, installPacked, manifestOf } from '../package/consumer.js';
import { EXPORTS, words } from '../package/pinned-exports.js';

const programs = join(checkout, 'test/package/types');

function errorsIn(files, options = {}) {
  const program = ts.createProgram(files, {
    strict: true,
    module: ts.ModuleKind.NodeNext,
    target: ts.ScriptTarget.ES2022,
    lib: ['lib.es2022.d.ts'],
    types: ['node'],
    typeRoots: [join(checkout, 'node_modules/@types')],
    ...options,
  });
  return ts.formatDiagnostics(ts.getPreEmitDiagnostics(program), ts.createCompilerHost({}));
}

function declaredIn(file) {
  const program = ts.createProgram([file], { noLib: true, noResolve: true, types: [] });
  const checker = program.getTypeChecker();
  const module = checker.getSymbolAtLocation(program.getSourceFile(file));
  return checker.getExportsOfModule(module).map(({ name }) => name);
}

it.each(Object.entries(EXPORTS))('declares the pinned names in %s', (path, { values, types }) => {
  for (const files of Object.values(manifestOf(checkout).exports[path])) {
    expect(declaredIn(join(checkout, files.types)).sort()).toEqual(words(`${values} ${types}`));
  }
});

it('has types that need no framework, for import and for require', async () => {
  const consumer = createConsumer();
  onTestFinished(consumer.remove);
  await installPacked(consumer);
  const files = ['alone.mts', 'alone.cts'].map((name) => join(consumer.app, name));
  for (const file of files) cpSync(join(programs, 'alone.ts'), file);
  expect(errorsIn(files)).toBe('');
});

it('has types that the real libraries fit', () => {
  expect(errorsIn([join(programs, 'with-libraries.ts')], { skipLibCheck: true })).toBe('');
});
