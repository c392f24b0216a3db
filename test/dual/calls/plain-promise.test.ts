// A plain function that returns a promise, which the types take for an async one.
import { expect, test, vi } from 'vitest';
import { dual, Semaphore, TimeoutError } from 'waitwise';
import { collect, manual, range, settle, thrownBy } from '../../support/async-tools.js';

test('holds its limit until each promise settles, from its first call on', async () => {
  const [work, semaphore] = [manual(), new Semaphore(1)];
  const f = dual(work.fn, { semaphore });
  const calls = range(2).map((n) => f(n));
  await settle();
  expect(work.items()).toEqual([0]);
  await work.finish(0);
  await work.finish(1);
  expect([await Promise.all(calls), semaphore.available]).toEqual([[0, 1], 1]);
});

test('shares its first run, caches values but no failures, and gives promises on a hit', async () => {
  const fn = vi.fn().mockRejectedValueOnce(new Error('first')).mockResolvedValue('ok');
  const f = dual(fn, { cache: true });
  expect((await Promise.allSettled([f(), f()])).map(({ status }) => status)).toEqual([
    'rejected',
    'rejected',
  ]);
  expect([await f(), await f().then(String), fn.mock.calls.length]).toEqual(['ok', 'ok', 2]);
});

test('times out in its first call', async () => {
  await expect(dual(() => new Promise(() => {}), { timeout: 1 })()).rejects.toThrow(TimeoutError);
});

test('maps, reduces and starts, each as its first use', async () => {
  const fn = vi.fn((n) => Promise.resolve(2 * n));
  expect([await collect(dual(fn).map([1, 2].values())), fn.mock.calls.length]).toEqual([[2, 4], 2]);
  expect([await dual(fn).sum([1, 2]), await dual(fn).start(3)]).toEqual([6, 6]);
  expect(thrownBy(() => dual(fn).start(3).result({ sync: true })).code).toBe('SYNC_UNSUPPORTED');
  await expect(dual(() => Promise.reject(new Error('no'))).map([1])).rejects.toThrow('no');
});

test('is still refused where sync was asked for', () => {
  const fn = () => Promise.resolve();
  for (const call of [
    () => dual(fn)({ sync: true }),
    dual(fn, { default: 'sync' }),
    () => dual(fn).map([1], { sync: true }),
  ]) {
    expect(thrownBy(call).code).toBe('SYNC_UNSUPPORTED');
  }
});

test('a function that has given a value goes on giving what it returns', async () => {
  const f = dual((value) => value);
  expect([f(1), await f(Promise.resolve(2)), f(3)]).toEqual([1, 2, 3]);
});

test('settle cannot corrupt a reduction', async () => {
  expect(await dual(async () => false).any([1], { settle: true })).toBe(false);
});

test('a first call that hangs does not capture its key, and a future times out', async () => {
  const work = manual();
  const f = dual(work.fn, { cache: true });
  await expect(f.map([1], { timeout: 5 })).rejects.toThrow(TimeoutError);
  await expect
    .poll(() => (void f(1, { sync: false, timeout: 1 }).catch(() => {}), work.calls.length))
    .toBeGreaterThan(1);
  await expect(dual(work.fn, { timeout: 1 }).start().result()).rejects.toThrow(TimeoutError);
});

test('a sum adds in the order of its items, whichever ends first', async () => {
  const work = manual();
  const sum = dual(work.fn, { default: 'async' }).sum([1, 1e16, -1e16]);
  await settle();
  for (const index of [2, 1, 0]) await work.finish(index);
  expect(await sum).toBe(1 + 1e16 - 1e16);
});
