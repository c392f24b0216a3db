import { SourceMap } from 'node:module';
import { expect, test, vi } from 'vitest';
import { loadLibraries } from '../../src/transform/libraries.js';
import { transform } from '../../src/transform/transform.js';
import { compile, withTwins } from '../support/inline.js';

const IMPORT = `import { dual } from 'waitwise';`;
const FN = '(async () => 1)';

test.each([
  `${IMPORT} dual.inline${FN}`,
  `import { dual as both } from "waitwise"; both['inline']${FN}`,
  `import * as ww from 'waitwise'; ww.dual.inline${FN}`,
  `import ww = require('waitwise'); ww.dual.inline${FN}`,
  `const { dual: { inline } } = require('waitwise'); inline${FN}`,
  `const load = createRequire(import.meta.url); load('waitwise').dual.inline${FN}`,
  `const { dual } = await import('waitwise'); dual\n.inline${FN}`,
  `var ww = __toESM(require("waitwise")); (0, ww.dual).inline${FN}`,
  `function later() { return slow.inline${FN} } export const slow = dual.with({}).with({}); ${IMPORT}`,
  `${IMPORT} const { inline: write } = dual; write<[], 1>(${FN} as any, {})`,
])('it follows the import in %s', (text) => {
  expect(withTwins(text)).toContain('twin:');
});

test.each([
  `import { dual } from 'other'; import 'waitwise'; dual.inline${FN}`,
  `import { Mutex as dual } from 'waitwise'; dual.inline${FN}`,
  `${IMPORT} other.dual.inline${FN}; dual[inline]${FN}`,
  `${IMPORT} (({ a: [dual = 1] }) => dual.inline${FN})`,
  `${IMPORT} function f() { dual.inline${FN}; if (a) { var dual } }`,
  `${IMPORT} { dual.inline${FN}; class dual {} }`,
  `${IMPORT} try {} catch (dual) { dual.inline${FN} } for (const dual of []) dual.inline${FN}`,
  `${IMPORT} const a = b, b = a; a.inline${FN}; 'dual.inline(async () => 1)'`,
])('it leaves alone %s', (text) => {
  expect(withTwins(text)).toBeUndefined();
});

test('a file without dual.inline is not parsed', () => {
  const oxc = { parseSync: vi.fn() };
  for (const text of [`${IMPORT} // inline code\ndual(async () => {})`, 'css.inline(rules)'])
    expect(transform({ oxc }, text, 'app.js')).toBeUndefined();
  expect(oxc.parseSync).not.toHaveBeenCalled();
});

test('the async function stays as it was written, and a second pass changes nothing', () => {
  const fn = 'async function load(path) {\n  return await read(path) /* é */ }';
  const once = withTwins(`#!/usr/bin/env node\n${IMPORT} dual.inline(${fn})`);
  expect(once).toContain(fn);
  expect(withTwins(once)).toBeUndefined();
});

test.each([
  ['dual.inline(load)', '2:13', 'written in place'],
  ['dual.inline(() => 1)', '2:13', 'needs an async function'],
  ['class A { @dual.inline async f() {} }', '2:11', 'is not a decorator'],
  ['dual.inline(async () => "😀" + await Promise.race([]))', '2:38', 'Promise.race'],
  ['dual.inline(async () => { await f().catch(g) })', '2:33', '.catch()'],
  [
    'dual.inline(async () => { try { return Promise.all([]) } finally {} })',
    '2:40',
    'return await',
  ],
  ['dual.inline(async () => { for (await using a = f(); ; ); })', '2:32', 'in front of its loop'],
  ['dual.inline(async () => { with (a) await f() })', '2:27', '`with`'],
  ['dual.inline(async () => { const })', '2:33', 'cannot read this file'],
])('it refuses %s, with the place', (text, place, why) => {
  const build = () => withTwins(`const { dual } = require('waitwise');\n${text}`, 'app.js');
  expect(build).toThrow(`app.js:${place}: dual.inline `);
  expect(build).toThrow(why);
});

test('calls that a bundler or the language knows by their shape keep it', () => {
  const calls = ['require("x")', 'import.meta.glob("*")', 'eval("a")', '<b>{1}</b>'];
  const text = withTwins(
    `${IMPORT} dual.inline(async () => { ${calls.map((call) => `await (${call});`).join('')} })`,
    'a.jsx',
  );
  for (const call of calls) expect(text.split(call)).toHaveLength(3);
});

test('an inline function inside another has a twin in both modes', async () => {
  const { outer } = compile(`export const outer = dual.inline(async (a) => {
    const inner = dual.inline(async (b) => dual.inline(async () => a + b)());
    return [await inner(1), inner.sync(2)];
  })`)();
  expect([outer.sync(1), await outer(1)]).toEqual([
    [2, 3],
    [2, 3],
  ]);
});

test('the map sends both copies, and what follows them, to the original place', () => {
  const text = `\uFEFF${IMPORT}\ndual.inline(async () => {\n  "😀", await a?.b(mark)\n}); mark`;
  const output = transform(loadLibraries('the tests'), text, 'app.js');
  const map = new SourceMap(JSON.parse(output.generateMap({ hires: 'boundary' }).toString()));
  const places = output
    .toString()
    .split('\n')
    .flatMap((line, index) =>
      [...line.matchAll(/mark/g)].map((found) => map.findEntry(index, found.index)),
    );
  expect(places.map((place) => [place.originalLine, place.originalColumn])).toEqual([
    [2, 19],
    [2, 19],
    [3, 4],
  ]);
});

test.each(["import { dual } from 'waitwise/dual'", "const { dual } = require('waitwise/dual')"])(
  'it also finds dual by: %s',
  (head) => expect(withTwins(`${head}; dual.inline(async () => 1)`)).toContain('twin:'),
);
