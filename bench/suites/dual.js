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
