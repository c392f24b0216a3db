import { fileURLToPath } from 'node:url';
import { expect, field, loads, perOperation } from '../timing.js';

const add = (a, b) => a + b;
const twins = { sync: add, async: async (a, b) => a + b };

// The same body in each library: a generator that takes two steps.
const generators = {
  async waitwise() {
    const { dual } = await import('waitwise');
    const plus = dual(twins);
    return dual(function* (n) {
      return yield* plus.step(yield* plus.step(n, 1), 1);
    }).sync;
  },
  async gensync() {
    const gensync = (await import('gensync')).default;
    const plus = gensync(twins);
    return gensync(function* (n) {
      return yield* plus(yield* plus(n, 1), 1);
    }).sync;
  },
  async quansync() {
    const { quansync } = await import('quansync');
    const plus = quansync(twins);
    return quansync(function* (n) {
      return yield* plus(yield* plus(n, 1), 1);
    }).sync;
  },
};

/** An inline function, built as a user's would be. */
async function built() {
  const { build } = await import('esbuild');
  const { esbuild } = await import('waitwise/unplugin');
  const outfile = fileURLToPath(new URL('../../.cache/inline-bench.js', import.meta.url));
  const entryPoints = [fileURLToPath(new URL('../workers/inline.js', import.meta.url))];
  await build({ entryPoints, outfile, format: 'esm', plugins: [esbuild()] });
  return (await import(outfile)).default;
}

const threeSteps = (step) =>
  function* (n) {
    return yield* step(yield* step(yield* step(n, 1), 1), 1);
  };

const threePairs = {
  waitwise: built,
  async gensync() {
    const gensync = (await import('gensync')).default;
    return gensync(threeSteps(gensync(twins))).sync;
  },
  async quansync() {
    const { quansync } = await import('quansync');
    return quansync(threeSteps(quansync(twins))).sync;
  },
  async 'a twin by hand'() {
    const { dual } = await import('waitwise');
    const plus = dual(twins);
    return dual({
      sync: (n) => plus.sync(plus.sync(plus.sync(n, 1), 1), 1),
      async: async (n) => plus(await plus(await plus(n, 1), 1), 1),
    }).sync;
  },
  'three bare additions': () => (n) => add(add(add(n, 1), 1), 1),
};

const bare = async (n) => n + 1;

export default [
  {
    name: "a generator's sync call",
    contenders: field(generators, (call) =>
      perOperation(100_000, (count) => {
        for (let i = 0; i < count; i++) expect(call(i) === i + 2, 'the sum');
      }),
    ),
    targets: [{ against: ['gensync', 'quansync'], speed: 1 }],
  },
  {
    name: "an inline function's sync call, with three pairs",
    rounds: 5,
    contenders: field(threePairs, (call) =>
      perOperation(500_000, (count) => {
        for (let i = 0; i < count; i++) expect(call(i) === i + 3, 'the sum');
      }),
    ),
    targets: [
      { against: ['gensync', 'quansync'], speed: 3 },
      { against: ['a twin by hand'], speed: 1 / 3 },
      { against: ['three bare additions'] },
    ],
  },
  {
    name: 'an async call through dual',
    contenders: field(
      {
        waitwise: async () => (await import('waitwise')).dual(bare),
        'the bare function': () => bare,
      },
      loads['one caller'],
    ),
    targets: [{ against: ['the bare function'], speed: 1 / 1.5 }],
  },
];
