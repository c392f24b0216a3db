import { expect, test, vi } from 'vitest';
import { map, Queue } from 'waitwise';
import { deferred, manual, range, settle, track } from '../support/async-tools.js';

test('a stream that was left is done, cannot be awaited, and opens no source', async () => {
  const open = vi.fn(() => [1].values());
  const result = map({ [Symbol.iterator]: open }, (n) => n);
  const stream = result[Symbol.asyncIterator]();
  expect(await stream.return('last')).toEqual({ done: true, value: 'last' });
  expect(await stream.next()).toEqual({ done: true });
  await expect(result).rejects.toThrow('awaited or streamed once');
  await settle();
  expect(open).not.toHaveBeenCalled();
});

test('a mapping that has stopped pulls, starts and reports nothing more', async () => {
  const { fn, fail, finish, items } = manual();
  const [slow, onProgress] = [deferred(), vi.fn()];
  async function* source() {
    yield* 'ab';
    yield await slow.promise;
  }
  const result = track(map(source(), fn, { onProgress }));
  await settle();
  await fail(0, 'first');
  slow.resolve('c');
  await finish(1);
  expect([result.value, items(), onProgress.mock.calls]).toEqual(['first', ['a', 'b'], []]);

  const next = vi.fn(() => ({ value: 1 }));
  const endless = { [Symbol.iterator]: () => ({ next }) };
  await expect(map(endless, () => Promise.reject('no'), { concurrency: 1 })).rejects.toBe('no');
  await settle();
  expect(next).toHaveBeenCalledTimes(1);
});

test('a source that aborts its own mapping is still closed', async () => {
  const [controller, closed] = [new AbortController(), vi.fn()];
  function* source() {
    try {
      controller.abort('from inside');
      yield 1;
    } finally {
      closed();
    }
  }
  await expect(map(source(), closed, { signal: controller.signal })).rejects.toBe('from inside');
  await settle();
  expect(closed.mock.calls).toEqual([[]]);
});

test('a mapping that stops takes no further item from a queue', async () => {
  const items = new Queue();
  await items.put('a');
  for await (const _item of map(items, (item) => item)) break;
  await expect(map(items, (item) => item, { timeout: 1 })).rejects.toThrow('timed out');
  await settle();
  await items.put('b');
  expect(items.drain()).toEqual(['b']);
});

test("a break throws what the source's finally throws", async () => {
  const source = {
    [Symbol.iterator]: () => ({ next: () => ({ value: 1 }), return: () => JSON.parse('{') }),
  };
  const iterator = map(source, (n) => n, { concurrency: 1 })[Symbol.asyncIterator]();
  await iterator.next();
  await expect(iterator.return()).rejects.toThrow(SyntaxError);
});

test('an early rejection stops a mapping with no bound on concurrency', async () => {
  const fn = vi.fn(async () => Promise.reject('first'));
  await expect(map(range(100_000), fn)).rejects.toBe('first');
  expect(fn.mock.calls.length).toBeLessThan(5000);
});
