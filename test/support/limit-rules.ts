// The rules that every semaphore and rate limiter keeps, besides those for any wait.
import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, test, vi } from 'vitest';
import { QueueFullError, TimeoutError } from 'waitwise';
import { fakeClock, range, settle, track } from './async-tools.js';
import { observe } from './observe.js';

/** `make` is that of `testRules`. Its subject also has `wrap(fn, options)`, unless `wraps` is false. */
export function testLimitRules(title, make, { remote = false, wraps = true } = {}) {
  const setUp = async (options) => {
    const clock = remote ? undefined : fakeClock();
    return { clock, ...(await make(options, clock)) };
  };

  describe(`maxWaiting of ${title}`, () => {
    test('one caller too many is refused, and a leaver makes room', async () => {
      const { run, open } = await setUp({ name: 'db', maxWaiting: 2 });
      const leaver = new AbortController();
      const fn = vi.fn((n) => n);
      const calls = range(4).map((n) =>
        track(run(() => fn(n), n === 0 ? { signal: leaver.signal } : undefined)),
      );
      await (remote ? Promise.all([calls[2].done, calls[3].done]) : settle());
      expect(calls.map(({ state }) => state)).toEqual([
        'pending',
        'pending',
        'rejected',
        'rejected',
      ]);
      expect(calls[2].value).toBeInstanceOf(QueueFullError);
      expect(calls[2].value).toMatchObject({ code: 'QUEUE_FULL', primitive: 'db' });
      expect(calls[2].value.message).toMatch(/^\w+ "db" is full: maxWaiting is 2$/);
      leaver.abort();
      const [next, excess] = [4, 5].map((n) => track(run(() => fn(n))));
      await settle();
      expect([next.state, excess.state]).toEqual(['pending', 'rejected']);
      await open();
      await next.done;
      expect(fn.mock.calls.flat()).toEqual([1, 4]);
    });

    test('with 0, a call starts if it need not wait', async () => {
      const { run, open } = await setUp({ maxWaiting: 0 });
      await expect(run(() => 1)).rejects.toThrow(QueueFullError);
      await open();
      expect(await run(() => 2)).toBe(2);
    });

    test('a bad bound is named', async () => {
      for (const maxWaiting of [-1, 1.5, '3', null])
        await expect(async () => make({ maxWaiting })).rejects.toThrow(/^maxWaiting must be/);
    });

    test('refusals show in the debug log, with their line', async () => {
      const { clock, run } = await setUp({ name: 'db', maxWaiting: 0 });
      const { events } = observe({ stacks: true, stallAfter: 20, interval: 20 });
      await Promise.allSettled(range(3).map(() => run(() => {})));
      const refusals = () => events.filter(({ event }) => event === 'refusing');
      const total = () => refusals().reduce((sum, { count }) => sum + count, 0);
      await (clock ? clock.tickAsync(100) : vi.waitUntil(() => total() >= 3, 10_000));
      expect(total()).toBe(3);
      expect(refusals()[0]).toMatchObject({
        name: 'db',
        code: 'QUEUE_FULL',
        site: expect.stringMatching(/test[\\/].*\.ts:\d+:\d+$/),
      });
    });
  });

  describe.runIf(wraps)(`wrap of ${title}`, () => {
    test("each call has its own signal and timeout, from its arguments, its this and its caller's context", async () => {
      const { clock, wrap, open } = await setUp();
      const [storage, contexts, fn] = [new AsyncLocalStorage(), [], vi.fn(({ id }) => id)];
      const service = {
        patience: 20,
        load: wrap(fn, {
          signal: ({ signal }) => (contexts.push(storage.getStore()), signal),
          timeout({ isHurried }) {
            return isHurried ? this.patience : undefined;
          },
        }),
      };
      const client = new AbortController();
      const calls = [{ signal: client.signal }, { isHurried: true }, {}].map((request, id) =>
        track(storage.run(id, () => service.load({ ...request, id }))),
      );
      storage.disable();
      client.abort('gone');
      await clock?.tickAsync(20);
      await calls[1].done;
      await open();
      await calls[2].done;
      expect(calls.map(({ value }) => value)).toEqual(['gone', expect.any(TimeoutError), 2]);
      expect([contexts, fn.mock.contexts]).toEqual([[0, 1, 2], [service]]);
    });

    test('an option that throws, or gives a bad value, rejects that call alone', async () => {
      const { wrap, open } = await setUp();
      await open();
      const load = wrap((request) => request.weight, { weight: (request) => request.weight });
      await expect(load()).rejects.toThrow(TypeError);
      await expect(load({ weight: -1 })).rejects.toThrow('weight must be an integer from 1');
      await expect(load({ weight: Promise.resolve(1) })).rejects.toThrow('got a promise');
      await expect(load({ weight: 1e9 })).rejects.toThrow(/^weight 1000000000 is above/);
      expect(await load({ weight: 1 })).toBe(1);
    });

    test('a fixed option is still checked when the function is wrapped', async () => {
      const { wrap } = await setUp();
      expect(() => wrap(() => {}, { signal: () => undefined, timeout: -1 })).toThrow(RangeError);
    });
  });
}
