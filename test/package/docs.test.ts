import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { root, run } from '../support/child.js';

const read = (path) => readFileSync(join(root, path), 'utf8');
const pages = [
  'README.md',
  ...readdirSync(join(root, 'docs'))
    .filter((file) => file.endsWith('.md'))
    .map((file) => `docs/${file}`),
];

test('every code sample compiles against the built package', async () => {
  const folder = join(root, '.cache/samples');
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  const samples = pages.flatMap((page) =>
    [...read(page).matchAll(/^```ts\n(.*?)^```/gms)].map(([, code], i) => [
      `${page.replace(/\W/g, '-')}-${i}.ts`,
      code,
    ]),
  );
  expect(samples.length).toBeGreaterThan(15);
  const given =
    'declare const url: string, urls: string[]; declare function findUser(id: number): Promise<{ name: string }>;';
  const compilerOptions = {
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    module: 'nodenext',
    target: 'es2022',
    types: ['node'],
  };
  for (const [file, text] of [
    ...samples,
    ['given.d.ts', given],
    ['tsconfig.json', JSON.stringify({ compilerOptions })],
  ])
    writeFileSync(join(folder, file), text);
  expect(await run(['node_modules/typescript/bin/tsc', '-p', folder])).toMatchObject({
    code: 0,
    stdout: '',
  });
});

test.each(pages)('the links in %s lead somewhere', (page) => {
  const anchorsOf = (path) =>
    [...read(path).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = [...read(page).matchAll(/]\(([^)#]*)(?:#([^)]+))?\)/g)].filter(
    ([, file, anchor]) => {
      const path = file === '' ? page : join(dirname(page), file);
      return (
        !existsSync(join(root, path)) || (anchor !== undefined && !anchorsOf(path).includes(anchor))
      );
    },
  );
  expect(broken.map(([link]) => link)).toEqual([]);
});

test('the page of errors lists exactly the codes that exist', () => {
  const codes = (text, pattern) => [...text.matchAll(pattern)].map(([, code]) => code).toSorted();
  expect(codes(read('docs/errors.md'), /^\| `([A-Z_]+)`/gm)).toEqual(
    codes(read('src/core/errors.ts'), /^ {2}\| '([A-Z_]+)'/gm),
  );
});

test("the README's table links every page", () => {
  const table = read('README.md').split('## Documentation')[1];
  expect(pages.slice(1).filter((page) => !table.includes(`(${page})`))).toEqual([]);
});

test('the tree in the page on architecture has exactly the folders of the source', () => {
  const path = [];
  const listed = [...read('docs/architecture.md').matchAll(/^([│ ]*)[├└]─ (\w+)\//gm)].map(
    ([, indent, name]) => (path.splice(indent.length / 3, Infinity, name), join(...path)),
  );
  const folders = readdirSync(join(root, 'src'), { recursive: true }).filter(
    (one) => !one.endsWith('.ts'),
  );
  expect(listed.toSorted()).toEqual(folders.toSorted());
});
