import { AsyncLocalStorage } from 'node:async_hooks';
import fc from 'fast-check';
import * as theirs from 'p-limit';
import { expect, test } from 'vitest';
import { snapshot } from 'waitwise/debug';
import * as ours from 'waitwise/p-limit';
import { propertyRuns, settle, thrownBy } from '../support/async-tools.js';
import { output } from '../support/child.js';
import { project } from '../support/consumer.js';
import { debugging } from '../support/observe.js';

const ticks = async (count) => {
  while (count-- > 0) await null;
};

const BODIES = {
  value: (id) => id,
  throws: (id) => {
    throw id;
  },
  resolved: (id) => Promise.resolve(id),
  rejected: (id) => Promise.reject(id),
  slow: (id) => ticks(id % 7).then(() => id),
  // oxlint-disable-next-line no-thenable
  thenable: (id) => ({ then: (resolve) => resolve(id) }),
};

const steps = fc.array(
  fc.oneof(
    {
      weight: 6,
      arbitrary: fc.record({
        kind: fc.constantFrom('call', 'call', 'nested', 'map'),
        body: fc.constantFrom(...Object.keys(BODIES)),
      }),
    },
    {
      weight: 4,
      arbitrary: fc.record({ kind: fc.constant('wait'), count: fc.integer({ min: 1, max: 4 }) }),
    },
    fc.record({ kind: fc.constant('resize'), to: fc.integer({ min: 1, max: 4 }) }),
    fc.record({ kind: fc.constant('clear') }),
  ),
  { maxLength: 40, size: 'max' },
);

/** Everything that a program can see, with the microtask in which it saw it. */
async function observe(library, options, sequence) {
  const limit = library.default(options);
  const log = [];
  let tick = 0;
  const note = (what) =>
    log.push(`${tick}: ${what} ${limit.activeCount}/${limit.pendingCount}/${limit.concurrency}`);
  const follow = (id, promise) =>
    promise.then(
      (value) => note(`${id} gave ${value}`),
      (error) => note(`${id} threw ${error.name ?? error}`),
    );
  const metronome = (async () => {
    for (; tick < 600; tick++) await null;
  })();
  for (const [id, { kind, body, count, to }] of sequence.entries()) {
    const fn = (...args) => (note(`${id} started with ${args}`), BODIES[body](id));
    if (kind === 'call') follow(id, limit(fn, 'a', id));
    if (kind === 'nested')
      follow(
        id,
        limit(() => (follow(`${id}b`, limit(fn)), fn())),
      );
    if (kind === 'map') follow(id, limit.map(new Set('xy'), fn));
    if (kind === 'wait') await ticks(count);
    if (kind === 'resize') limit.concurrency = to;
    if (kind === 'clear') limit.clearQueue();
    note(kind);
  }
  await metronome;
  await settle();
  return log;
}

test('it does what p-limit does, in the same microtask', () => {
  const options = fc.oneof(
    fc.constantFrom(1, 2, Infinity),
    fc.record({ concurrency: fc.integer({ min: 1, max: 3 }), rejectOnClear: fc.boolean() }),
  );
  const property = fc.asyncProperty(options, steps, async (settings, sequence) => {
    expect(await observe(ours, settings, sequence)).toEqual(
      await observe(theirs, settings, sequence),
    );
  });
  return fc.assert(property, propertyRuns(400));
});

test('it has the same exports and properties, and refuses the same arguments', () => {
  const shape = (object) => Object.getOwnPropertyNames(object).toSorted();
  expect(Object.keys(ours).toSorted()).toEqual(Object.keys(theirs).toSorted());
  expect(shape(ours.default(1)).filter((key) => key !== 'prototype')).toEqual(
    shape(theirs.default(1)),
  );
  for (const bad of [0, -1, 1.5, NaN, '1', undefined, {}, { concurrency: 1, rejectOnClear: 1 }]) {
    expect(thrownBy(() => ours.default(bad))).toEqual(thrownBy(() => theirs.default(bad)));
  }
  expect(() => (ours.default(1).concurrency = 0)).toThrow(TypeError);
});

test.each([
  ['ours', ours],
  ['theirs', theirs],
])('%s: limitFunction, context, and an iterable that throws', async (_, library) => {
  const storage = new AsyncLocalStorage();
  const limited = library.limitFunction(async (a, b) => `${a}${b}${storage.getStore()}`, {
    concurrency: 1,
    rejectOnClear: true,
  });
  expect(await Promise.all([1, 2].map((id) => storage.run(id, limited, 'a', 'b')))).toEqual([
    'ab1',
    'ab2',
  ]);
  storage.disable();
  const calls = Promise.allSettled([limited(), limited()]);
  limited.clearQueue();
  expect((await calls)[1].reason.name).toBe('AbortError');
  function* broken() {
    yield 1;
    throw 'broken';
  }
  await expect(library.default(1).map(broken(), () => Promise.reject('ignored'))).rejects.toBe(
    'broken',
  );
  await settle();
});

test('it shows in the debug log like any semaphore', async () => {
  const { clock, events } = debugging();
  const limit = ours.default(1);
  await limit(() => {});
  void limit(() => new Promise(() => {}));
  void limit(() => {});
  await clock.tickAsync(200);
  expect(events[0]).toMatchObject({
    event: 'stall',
    kind: 'pLimit',
    waiting: 1,
    holders: [{ site: expect.stringContaining('p-limit.test.ts') }],
  });
  limit.clearQueue();
  expect(snapshot().primitives[0].waiting).toBe(0);
});

test('a limit without a name is named after the package that made it, also with debugging off', async () => {
  const makes = `import pLimit, { limitFunction } from 'waitwise/p-limit';
    const never = () => new Promise(() => {});
    export const limits = [pLimit(1), ...[1].map(pLimit), pLimit({ concurrency: 1, name: 'own' })];
    limits.push(limitFunction(never, { concurrency: 1 }));
    for (const limit of limits) limit(never);`;
  const cwd = project({
    'node_modules/outer/node_modules/@scope/inner/lib/index.mjs': makes,
    'node_modules/.cache/app.mjs': makes,
    'app.mjs': makes,
    'main.mjs': `import { snapshot } from 'waitwise/debug'; globalThis.kept = await import(process.argv[2]);
      console.log(snapshot().primitives.map(({ name }) => String(name)).sort().join())`,
  });
  const namesFrom = (file) => output(['main.mjs', `./${file}`], { cwd });
  expect(await namesFrom('node_modules/outer/node_modules/@scope/inner/lib/index.mjs')).toBe(
    '@scope/inner,@scope/inner,@scope/inner,own',
  );
  for (const file of ['app.mjs', 'node_modules/.cache/app.mjs'])
    expect(await namesFrom(file)).toBe('null,null,null,own');
});
