// Each recipe in docs/migrating.md is a pair of programs. Both run, the first on the real peer.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as asyncMutex from 'async-mutex';
import PQueue from 'p-queue';
import { expect, test } from 'vitest';
import { output, root } from '../support/child.js';

const page = readFileSync(join(root, 'docs/migrating.md'), 'utf8');
const recipes = page
  .split(/^### /m)
  .map((section) => [
    section.split('\n')[0],
    [...section.split(/^## /m)[0].matchAll(/^```ts\n(.*?)^```/gms)].map(([, code]) => code),
  ])
  .filter(([, programs]) => programs.length === 2);

test('the page has its recipes', () => expect(recipes.length).toBeGreaterThanOrEqual(8));

test.each(recipes)(
  'the recipe "%s" prints what its comments say, there and here',
  async (title, [there, here]) => {
    const folder = join(root, '.cache/recipes');
    mkdirSync(folder, { recursive: true });
    const printed = await Promise.all(
      [there, here].map((code, side) => {
        const file = join(folder, `${title.replace(/\W+/g, '-')}-${side}.mts`);
        writeFileSync(file, code);
        return output(['--import', 'tsx', file], { env: { NO_COLOR: '1' } });
      }),
    );
    const promised = [...here.matchAll(/console\.log\(.*\/\/ (.*)$/gm)]
      .map(([, text]) => text)
      .join('\n');
    expect([printed, /'waitwise/.test(there), /'waitwise'/.test(here), promised === '']).toEqual([
      [promised, promised],
      false,
      true,
      false,
    ]);
  },
);

test.each([
  ['p-queue', [...Object.getOwnPropertyNames(PQueue.prototype), ...Object.keys(new PQueue())]],
  [
    'async-mutex',
    [asyncMutex, asyncMutex.Mutex.prototype, asyncMutex.Semaphore.prototype].flatMap((owner) =>
      Object.getOwnPropertyNames(owner),
    ),
  ],
])('every public member of %s has a row', (peer, members) => {
  const firstCells = page
    .split(`\n## ${peer}\n`)[1]
    .split('\n## ')[0]
    .match(/^\|[^|]*/gm)
    .join();
  const missing = members.filter(
    (name) =>
      !/^(_|constructor|default|module\.exports)/.test(name) &&
      !new RegExp(`\\b${name}\\b`).test(firstCells),
  );
  expect([missing, members.length > 10]).toEqual([[], true]);
});
