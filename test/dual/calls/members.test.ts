// Deleting from a cache, collecting an iterable, and what modules and classes reach.
import { readFileSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { dual, Semaphore } from 'waitwise';
import { manual, settle, track } from '../../support/async-tools.js';

test('cache.delete forgets one result, in both modes and for every receiver', async () => {
  const runs = vi.fn();
  const f = dual(
    function (n) {
      return (runs(this?.id, n), n);
    },
    { cache: true },
  );
  const owner = { id: 'owner', f };
  const callAll = async () => [f({ a: 1 }), await f(2, { sync: false }), owner.f({ a: 1 })];
  await callAll();
  expect([f.cache.delete({ a: 1 }), f.cache.delete(3), dual(() => {}).cache.delete()]).toEqual([
    true,
    false,
    false,
  ]);
  await callAll();
  expect(runs.mock.calls.slice(3)).toEqual([
    [undefined, { a: 1 }],
    ['owner', { a: 1 }],
  ]);
});

test('a call that runs during cache.delete answers its callers, and is not kept', async () => {
  const work = manual();
  const f = dual({ sync: () => {}, async: work.fn }, { cache: { key: async (n) => n } });
  const first = f(1);
  await settle();
  expect(await f.cache.delete(1)).toBe(false);
  await work.finish(0, 'old');
  track(f(1));
  await settle();
  expect([await first, work.calls.length]).toEqual(['old', 2]);
});

test('toArray works in both modes', async () => {
  const count = dual(async function* (n) {
    for (let i = 0; i < n; i++) yield i;
  });
  expect([
    await count(2).toArray(),
    count(2).toArray({ sync: true }),
    count.sync(2).toArray(),
    dual.sorted([1, 0]).toArray({ sync: true }),
  ]).toEqual(Array(4).fill([0, 1]));
});

test.each([true, false])(
  'a dual module reaches nested members and values, with sync: %s',
  async (sync) => {
    const fs = dual.module('node:fs', import.meta);
    expect(await fs.promises.readFile('LICENSE', 'utf8', { sync })).toBe(
      readFileSync('LICENSE', 'utf8'),
    );
    expect([
      await dual.get(fs.constants, 'R_OK', { sync }),
      fs.promises.readFile === fs.promises.readFile,
      fs.stat instanceof Function,
    ]).toEqual([4, true, true]);
    const byUrl = dual.module(new URL('../../fixtures/anywhere.js', import.meta.url));
    expect(await dual.get(byUrl, 'expected', { sync })).toMatchObject({ counter: 3 });
    await expect(async () => fs.nothing.here({ sync })).rejects.toThrow(
      'node:fs exports no function "nothing.here"',
    );
    await expect(async () => dual.get(fs, 'nothing', { sync })).rejects.toThrow(
      'exports no value "nothing"',
    );
  },
);

test("a class's limits cover the getters that are named", async () => {
  class Device {
    get status() {
      return 'on';
    }
    get label() {
      return 'lamp';
    }
  }
  const semaphore = new Semaphore(0);
  const device = new (dual.class(Device, { semaphore, limited: ['status'] }))();
  const status = track(device.status);
  expect([await device.label, await settle(), status.state]).toEqual([
    'lamp',
    undefined,
    'pending',
  ]);
  semaphore.capacity = 1;
  expect((await status.done).value).toBe('on');
  expect(() => dual.class(Device, { limited: ['state'] })).toThrow(
    'each of limited must be a getter',
  );
});
