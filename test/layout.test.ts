import { readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import ts from 'typescript-5.2';
import { expect, test } from 'vitest';
import { root } from './support/child.js';

const MAY_IMPORT = {
  core: [],
  primitives: ['core'],
  mapping: ['core', 'primitives'],
  queues: ['core', 'primitives', 'mapping'],
  tasks: ['core', 'primitives', 'mapping', 'queues'],
  dual: ['core', 'primitives', 'mapping', 'queues', 'tasks'],
  transform: ['core', 'dual'],
  debug: ['core'],
  redis: ['core', 'primitives'],
  http: ['core', 'primitives', 'queues'],
  otel: ['core', 'debug'],
  cli: ['core', 'debug'],
  compat: ['core', 'primitives'],
  entries: [
    'api.ts',
    'primitives',
    'queues',
    'tasks',
    'dual',
    'debug',
    'redis',
    'http',
    'otel',
    'compat',
  ],
};

const source = join(root, 'src');
const files = readdirSync(source, { recursive: true })
  .filter((file) => file.endsWith('.ts'))
  .map((file) => file.replaceAll('\\', '/'));
const folders = [...new Set(files.map(posix.dirname))];

/** Every import as `[from, to]`: those of types, re-exports and `import()` too. */
const imports = files.flatMap((file) =>
  ts
    .preProcessFile(readFileSync(join(source, file), 'utf8'))
    .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
    .map(({ fileName }) => [file, posix.join(file, '..', fileName).replace(/\.js$/, '.ts')]),
);

/** An import, as one between two entries of the innermost folder that holds both files. */
function betweenSiblings([from, to]) {
  const [a, b] = [from.split('/'), to.split('/')];
  const depth = a.findIndex((part, index) => part !== b[index]) + 1;
  return [a.slice(0, depth).join('/'), b.slice(0, depth).join('/')];
}

/** Drops edges that lead nowhere or come from nowhere, until only those of cycles are left. */
function inCycles(edges) {
  const [starts, ends] = [0, 1].map((side) => new Set(edges.map((edge) => edge[side])));
  const kept = edges.filter(([from, to]) => ends.has(from) && starts.has(to));
  return kept.length === edges.length ? kept : inCycles(kept);
}

test('every top folder has a rule', () => {
  const top = new Set(folders.map((folder) => folder.split('/')[0]));
  expect(top).toEqual(new Set(['.', ...Object.keys(MAY_IMPORT)]));
});

test.each(Object.entries(MAY_IMPORT))('src/%s imports only from %j', (folder, allowed) => {
  const imported = imports
    .filter(([from]) => from.startsWith(`${folder}/`))
    .map(([, to]) => to.split('/')[0]);
  expect(imported.length).toBeGreaterThan(0);
  expect(imported.filter((to) => to !== folder && !allowed.includes(to))).toEqual([]);
});

test('no files and no folders import each other in a cycle, at any depth', () => {
  expect(inCycles(imports.map(betweenSiblings))).toEqual([]);
});

test.each([
  ['two files', ['debug/tracking/records.ts', 'debug/tracking/tracker.ts']],
  ['two subfolders', ['dual/base/form.ts', 'dual/calls/mode.ts']],
])('a cycle between %s would be found', (_, upward) => {
  expect(inCycles([...imports, upward].map(betweenSiblings))).toContainEqual(
    betweenSiblings(upward),
  );
});

test('no folder holds more than a dozen files', () => {
  const sizeOf = (folder) => files.filter((file) => posix.dirname(file) === folder).length;
  expect(folders.filter((folder) => sizeOf(folder) > 12)).toEqual([]);
});

test('one file makes a FinalizationRegistry, since one that is collected can stop all finalizers', () => {
  const makesOne = (file) =>
    readFileSync(join(source, file), 'utf8').includes('new FinalizationRegistry');
  expect(files.filter(makesOne)).toEqual(['core/collected.ts']);
});
