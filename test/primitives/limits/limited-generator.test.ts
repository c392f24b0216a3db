import { describe, expect, test } from 'vitest';
import { dual, KeyedSemaphore, Mutex, RateLimiter, SharedMutex, TimeoutError } from 'waitwise';
import { watch } from 'waitwise/debug';
import { collect, fakeClock, range, settle, track } from '../../support/async-tools.js';

function counted() {
  const state = { open: 0, most: 0 };
  async function* rows() {
    state.most = Math.max(state.most, ++state.open);
    try {
      yield await settle().then(() => 1);
      yield 2;
    } finally {
      await settle();
      state.open--;
    }
  }
  return { state, rows };
}

test.each(
  Object.entries({
    wrap: (rows) => new Mutex().wrap(rows),
    'a shared wrap': (rows) => new SharedMutex().wrap(rows),
    'a function that returns it': (rows) => new Mutex().wrap(() => rows()),
    run:
      (rows, mutex = new Mutex()) =>
      () =>
        mutex.run(rows),
    'a keyed run':
      (rows, keyed = new KeyedSemaphore(1)) =>
      () =>
        keyed.run('key', rows),
    'the outer of two wraps': (rows) =>
      new Mutex().wrap(new RateLimiter({ limit: 99, per: 1 }).wrap(rows)),
    'a watched one': (rows) => new Mutex().wrap(watch(rows)),
    'a dual one': (rows) => new Mutex().wrap(dual(rows)),
  }),
)('async generators run one at a time under %s', async (_, limit) => {
  const { state, rows } = counted();
  const limited = limit(rows);
  const results = await Promise.all(range(4).map(async () => collect(await limited())));
  expect([results, state]).toEqual([range(4).map(() => [1, 2]), { open: 0, most: 1 }]);
});

describe('a wrapped async generator', () => {
  test.each([
    ['its end', (generator) => collect(generator)],
    ['a return', (generator) => generator.return()],
    ['a throw', (generator) => expect(generator.throw(new Error('in'))).rejects.toThrow('in')],
  ])('holds its permit from its first next until %s', async (_, end) => {
    const [mutex, { state, rows }] = [new Mutex(), counted()];
    const generator = mutex.wrap(rows)();
    await settle();
    expect(mutex.available).toBe(1);
    await generator.next();
    expect(mutex.available).toBe(0);
    await end(generator);
    expect([mutex.available, state.open]).toEqual([1, 0]);
  });

  test('does not start if its wait times out', async () => {
    const [mutex, { state, rows }] = [new Mutex(), counted()];
    using _held = await mutex.acquire();
    await expect(collect(mutex.wrap(rows, { timeout: 1 })())).rejects.toThrow(TimeoutError);
    expect([state.most, mutex.waiting]).toEqual([0, 0]);
  });

  test('counts once against a rate, when it starts', async () => {
    const clock = fakeClock();
    const rows = new RateLimiter({ limit: 1, per: 100 }).wrap(async function* () {
      yield* [clock.now, clock.now];
    });
    const generators = await Promise.all([rows(), rows()]);
    await clock.tickAsync(500);
    const times = track(Promise.all(generators.map(collect)));
    await clock.tickAsync(500);
    expect(times.value.flat()).toEqual([500, 500, 600, 600]);
  });
});
