import { describe, expect, test } from 'vitest';
import { ClosedError, PriorityQueue, Queue } from 'waitwise';
import { collect, named, settle, track } from '../../support/async-tools.js';

describe.each(named([Queue, PriorityQueue]))('%s', (_name, Class) => {
  test('any value is an item', async () => {
    const queue = new Class({ maxSize: 3, name: 'things' });
    const promise = Promise.resolve('inner');
    expect([undefined, null, promise, 4].map((item) => queue.tryPut(item))).toEqual([
      true,
      true,
      true,
      false,
    ]);
    expect([queue.tryGet(), await queue.get(), queue.name]).toEqual([
      { value: undefined },
      null,
      'things',
    ]);
    queue.close();
    expect((await collect(queue))[0]).toBe(promise);
    expect(queue.tryGet()).toBeUndefined();
  });

  test('a cancelled getMany loses no item', async () => {
    const queue = new Class();
    const controller = new AbortController();
    const [many, one] = [queue.getMany(3, { signal: controller.signal }), queue.get()];
    await queue.put('a');
    await queue.put('b');
    controller.abort('stop');
    await expect(many).rejects.toBe('stop');
    expect([await one, await queue.getAll()]).toEqual(['a', ['b']]);
  });

  test('getAll waits for one item, and takes all', async () => {
    const queue = new Class();
    const first = queue.getAll();
    for (const item of 'abc') queue.tryPut(item);
    expect([await first, await queue.getAll()]).toEqual([['a'], ['b', 'c']]);
  });

  test('join waits for a taskDone for every item', async () => {
    const queue = new Class();
    for (const item of 'abc') queue.tryPut(item);
    const joined = track(queue.join());
    expect(() => queue.taskDone()).toThrow(
      `taskDone(1) on ${Class.name}, but only 0 taken items are unfinished`,
    );
    queue.drain();
    queue.taskDone(2);
    await settle();
    expect(joined.state).toBe('pending');
    queue.taskDone();
    expect((await joined.done).state).toBe('fulfilled');
  });

  test('using closes it: puts and gets then fail, and loops end', async () => {
    const queue = new Class();
    const [loop, getter] = [collect(queue), track(queue.get())];
    {
      using _scoped = queue;
    }
    expect([await loop, (await getter.done).value]).toEqual([[], expect.any(ClosedError)]);
    expect(() => queue.tryPut(1)).toThrow(`${Class.name} is closed`);
  });

  test('a getMany that could never be served is an error', async () => {
    const queue = new Class({ maxSize: 2 });
    await expect(queue.getMany(3)).rejects.toThrow(
      `count 3 is above the maxSize 2 of ${Class.name}`,
    );
    await expect(queue.getMany(0)).rejects.toThrow('count must');
    await expect(queue.getMany(1, { allowFewer: 1 })).rejects.toThrow('allowFewer must');
    expect(() => queue.drain(-1)).toThrow('max must');
    expect(() => new Class({ maxSize: 0 })).toThrow('maxSize must');
  });
});

test('order must be fifo or lifo', () => {
  expect(() => new Queue({ order: 'random' })).toThrow(
    'order must be "fifo" or "lifo", got "random"',
  );
});

test('setPriority moves every copy of an item', () => {
  const queue = new PriorityQueue();
  for (const [priority, item] of [...'abcb'].entries()) queue.tryPut(item, { priority });
  expect([queue.setPriority('b', -1), queue.setPriority('z', 0), queue.drain(1)]).toEqual([
    true,
    false,
    ['b'],
  ]);
  expect([queue.setPriority('b', 9), queue.drain(), queue.setPriority('b', 0)]).toEqual([
    true,
    ['a', 'c', 'b'],
    false,
  ]);
});

test('refresh reads priorities again, and moves nothing if that throws', () => {
  const queue = new PriorityQueue({ priority: (item) => item.due });
  const items = [1, 2, 3].map((due) => ({ due }));
  for (const item of items.toReversed()) queue.tryPut(item);
  items[0].due = 9;
  items[2].due = NaN;
  expect(() => queue.refresh()).toThrow(RangeError);
  expect(queue.drain(1)).toEqual([items[0]]);
  items[2].due = 0;
  queue.refresh();
  expect(queue.drain()).toEqual([items[2], items[1]]);
  expect(() => new PriorityQueue({ priority: 1 })).toThrow('priority must be a function');
});

test("an item queue's iterator is iterable, and tryGet and return give their values", async () => {
  const queue = new Queue();
  for (const item of 'abc') queue.tryPut(item);
  queue.close();
  expect(queue.tryGet()).toStrictEqual({ value: 'a' });
  expect(await collect(queue[Symbol.asyncIterator]())).toEqual(['b', 'c']);
  expect(await queue[Symbol.asyncIterator]().return()).toEqual({ done: true });
});

test('a priority queue shrugs off an unknown item, and a refresh that takes an item out', () => {
  const plain = new PriorityQueue();
  plain.tryPut('a');
  plain.refresh();
  expect([plain.setPriority('other', 1), plain.drain()]).toEqual([false, ['a']]);

  let isRefreshing = false;
  const priority = (item) => (
    isRefreshing && item === 3 && queue.drain(1),
    isRefreshing ? -item : item
  );
  const queue = new PriorityQueue({ priority });
  for (const item of [1, 2, 3]) queue.tryPut(item);
  isRefreshing = true;
  queue.refresh();
  expect(queue.drain()).toEqual([3, 2]);
});
