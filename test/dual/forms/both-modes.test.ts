// One behaviour suite, for every form in both modes.
import { afterAll, describe, expect, test } from 'vitest';
import { DeadlockError, dual, RateLimiter, Semaphore, SharedMutex, TimeoutError } from 'waitwise';
import { forms, overlap, waitingForms } from '../../fixtures/forms.js';
import { range, thrownBy } from '../../support/async-tools.js';

afterAll(dual.shutdown);

describe.each(
  Object.keys(forms).flatMap((form) => [
    [form, true],
    [form, false],
  ]),
)('the %s form with sync: %s', (form, sync) => {
  const make = forms[form];
  /** Checks that the mode was obeyed, and gives a promise either way. */
  const inMode = async (call) => {
    const result = call();
    expect(typeof result?.then === 'function').toBe(!sync);
    return result;
  };

  test('passes arguments and results, and takes the flag off', async () => {
    const f = make();
    expect(await inMode(() => f(1, 'two', { sync }))).toEqual([1, 'two']);
    expect(
      await inMode(() => f({ sync, timeout: 30_000, signal: new AbortController().signal })),
    ).toEqual([]);
  });

  test('leaves any other object to the function', async () => {
    const f = make({ default: sync ? 'sync' : 'async' });
    for (const own of [{ sync: !sync, other: 1 }, { sync: 'yes' }, { timeout: 1 }, [], null])
      expect(await inMode(() => f(own))).toEqual(own);
    expect(await inMode(() => f[sync ? 'sync' : 'async']({ sync: !sync }))).toEqual({
      sync: !sync,
    });
  });

  test('throws what the function throws', async () => {
    const error = await inMode(() => make()({ fail: 'oops' }, { sync })).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(RangeError);
    expect(error).toMatchObject({ message: 'oops', status: 418 });
  });

  test('refuses an aborted signal and a bad timeout', async () => {
    await expect(
      inMode(() => make()(1, { sync, signal: AbortSignal.abort('early') })),
    ).rejects.toBe('early');
    await expect(inMode(() => make()(1, { sync, timeout: -1 }))).rejects.toThrow('timeout must be');
  });

  test.runIf(form in waitingForms)(
    'times out by option and by flag, and works afterwards',
    async () => {
      const f = make({ timeout: 30 });
      await expect(inMode(() => f({ ms: 3000 }, { sync }))).rejects.toThrow(TimeoutError);
      await expect(inMode(() => f.map([{ ms: 3000 }], { sync }))).rejects.toThrow(TimeoutError);
      await expect(inMode(() => make()({ ms: 3000 }, { sync, timeout: 30 }))).rejects.toThrow(
        /timed out after 30 ms/,
      );
      expect(await inMode(() => f({ ms: 60 }, { sync, timeout: 30_000 }))).toEqual({ ms: 60 });
    },
  );

  test('is a step of a generator, whose try, catch and finally work', async () => {
    const f = make();
    const log = [];
    const outer = dual(function* () {
      try {
        log.push(yield* dual.isSync(), yield* dual.all([f.step(1), f.step(2)]));
        yield* f.step({ fail: 'caught' });
      } catch (error) {
        log.push(error.message);
        yield* dual.all([f.step(3), f.step({ fail: 'escapes' })]);
      } finally {
        log.push(yield* f.step('finally'));
      }
    });
    await expect(inMode(() => outer({ sync }))).rejects.toThrow('escapes');
    expect(log).toEqual([sync, [1, 2], 'caught', 'finally']);
  });

  test('maps and reduces', async () => {
    const f = make();
    const results = [];
    for (const method of ['map', 'all', 'any', 'min', 'max', 'sum'])
      results.push(await inMode(() => f[method]([2, 0, 5], { sync, concurrency: 2 })));
    expect(results).toEqual([[2, 0, 5], false, true, 0, 5, 7]);
    expect(await inMode(() => f.any([1, { fail: 'not reached' }], { sync, concurrency: 1 }))).toBe(
      true,
    );
    await expect(inMode(() => f.map([1, { fail: 'oops' }], { sync }))).rejects.toThrow('oops');
  });

  test('starts futures', async () => {
    const f = make();
    const [good, bad] = [f.start(1), f.start({ fail: 'oops' })];
    expect([await inMode(() => good.result({ sync })), await good, good.done]).toEqual([
      1,
      1,
      true,
    ]);
    await expect(inMode(() => bad.result({ sync }))).rejects.toThrow('oops');
  });

  test('a value cached in one mode serves the other; failures and old values do not', async () => {
    const rate = new RateLimiter({ limit: 4, per: 1e9 });
    const f = make({ cache: true, rate });
    const first = await inMode(() => f({ id: 1 }, { sync }));
    expect(await f({ id: 1 }, { sync: !sync })).toBe(first);
    for (const _ of range(2))
      await expect(inMode(() => f({ fail: 'oops' }, { sync }))).rejects.toThrow('oops');
    f.cache.clear();
    expect(await f({ id: 1 }, { sync: !sync })).not.toBe(first);
    expect(rate.tryAcquire()).toBe(false);
  });

  test('one rate counts both modes', async () => {
    const f = make({ rate: { limit: 2, per: 150 } });
    const start = performance.now();
    for (const mode of [!sync, !sync, sync]) await f(1, { sync: mode });
    expect(performance.now() - start).toBeGreaterThanOrEqual(150);
    const scarce = make({ rate: { limit: 1, per: 1e9 } });
    await scarce(1, { sync: !sync });
    await expect(inMode(() => scarce(1, { sync, timeout: 20 }))).rejects.toThrow(TimeoutError);
  });

  test('gives its permit back, however the call ends', async () => {
    const semaphore = new Semaphore(1);
    const f = make({ semaphore });
    expect(await inMode(() => f.map(range(4), { sync }))).toEqual(range(4));
    await expect(inMode(() => f({ fail: 'oops' }, { sync }))).rejects.toThrow('oops');
    expect([semaphore.available, semaphore.waiting]).toEqual([1, 0]);
  });
});

describe.each(Object.keys(forms))('the %s form', (form) => {
  test('a sync call whose key is in flight on this thread does not deadlock', async () => {
    const f = forms[form]({ cache: true });
    const inFlight = f({ ms: 20 });
    expect([f({ ms: 20 }, { sync: true }), await inFlight]).toEqual([{ ms: 20 }, { ms: 20 }]);
  });

  test.each([
    ['local', () => new Semaphore(1)],
    ['shared', () => new SharedMutex()],
  ])(
    "a sync call that needs a %s permit of this thread's async work is a DeadlockError",
    async (_, make) => {
      const f = forms[form]({ semaphore: make() });
      const holding = f({ ms: 5 });
      expect(thrownBy(() => f(1, { sync: true, timeout: 30_000 }))).toBeInstanceOf(DeadlockError);
      expect(thrownBy(() => f.map([1, 2], { sync: true }))).toMatchObject({ code: 'DEADLOCK' });
      await holding;
      expect(f(1, { sync: true })).toBe(1);
    },
  );
});

describe('sync calls overlap', () => {
  const viaGenerator = dual(function* (wanted) {
    yield* dual.isSync();
    return yield* overlap.step(wanted);
  });

  test.each([
    ['a runner function', overlap],
    ['a generator', viaGenerator],
  ])('twenty of %s, in map and as futures', (_, f) => {
    expect(f.map(Array(20).fill(20), { sync: true, concurrency: 20 })).toEqual(Array(20).fill(20));
    expect(f.max(Array(6).fill(3), { sync: true, concurrency: 3 })).toBe(3);
    expect(
      range(20)
        .map(() => f.start(20))
        .map((future) => future.result({ sync: true })),
    ).toEqual(Array(20).fill(20));
  });

  test('in dual.all', () => {
    const both = dual(function* () {
      return yield* dual.all([overlap.step(2), overlap.step(2)]);
    });
    expect(both.sync()).toEqual([2, 2]);
  });

  test.each([true, false])('futures behind a semaphore, read with sync: %s', async (sync) => {
    const limited = dual(
      function* () {
        return yield* overlap.step(2);
      },
      { semaphore: 2 },
    );
    const futures = range(6).map(() => limited.start());
    await null;
    expect(
      Math.max(
        ...(await Promise.all(futures.toReversed().map((future) => future.result({ sync })))),
      ),
    ).toBe(2);
  });

  test('a plain sync call may come between starting a future and reading it', () => {
    const f = waitingForms.generator();
    const future = f.start('future');
    expect([f.sync({ ms: 30 }), future.result({ sync: true })]).toEqual([{ ms: 30 }, 'future']);
    const slow = f.start({ ms: 200 });
    expect(() => slow.result({ sync: true, timeout: 1 })).toThrow(TimeoutError);
    expect(slow.result({ sync: true })).toEqual({ ms: 200 });
  });
});
