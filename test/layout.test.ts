import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import { expect, test } from 'vitest';
import { root } from './support/child.js';

const MAY_IMPORT = {
  core: [],
  primitives: ['core'],
  mapping: ['core', 'primitives'],
  queues: ['core', 'primitives', 'mapping'],
  tasks: ['core', 'primitives', 'mapping', 'queues'],
  dual: ['core', 'primitives', 'mapping', 'queues', 'tasks'],
  debug: ['core'],
  redis: ['core', 'primitives'],
  compat: ['core', 'primitives'],
};

test.each(Object.entries(MAY_IMPORT))('src/%s imports only from %j', (folder, allowed) => {
  const source = join(root, 'src');
  const files = readdirSync(join(source, folder), { recursive: true }).filter((file) =>
    file.endsWith('.ts'),
  );
  const imported = files.flatMap((file) => {
    const path = join(source, folder, file);
    return [...readFileSync(path, 'utf8').matchAll(/from '(\.[^']+)'/g)].map(
      ([, to]) => relative(source, join(dirname(path), to)).split(sep)[0],
    );
  });
  expect(imported.length).toBeGreaterThan(0);
  expect(imported.filter((to) => to !== folder && !allowed.includes(to))).toEqual([]);
});
