import { describe, expect, test } from 'vitest';
import {
  AsyncEvent,
  CounterLock,
  CounterLockCluster,
  SharedCounterLock,
  SharedEvent,
} from 'waitwise';
import { settle, track, named } from '../../support/async-tools.js';

describe.each(named([AsyncEvent, SharedEvent]))('%s', (_name, Class) => {
  test('set and clear in one go still wakes those who waited, and no later one', async () => {
    const event = new Class({ name: 'ready' });
    const early = track(event.wait());
    expect(event.isSet).toBe(false);
    event.set();
    expect(event.isSet).toBe(true);
    event.clear();
    event.clear();
    const late = track(event.wait());
    await settle();
    expect([early.state, late.state, event.isSet, event.waiting, event.name]).toEqual([
      'fulfilled',
      'pending',
      false,
      1,
      'ready',
    ]);
    event.set();
  });
});

describe.each(named([CounterLock, SharedCounterLock]))('%s', (_name, Class) => {
  test('wakes waiters in order of threshold, and only those that it has reached', async () => {
    const lock = new Class(1);
    const order = [];
    for (const threshold of [5, 2.5, 9, 3, 1])
      void lock.waitFor(threshold).then(() => order.push(threshold));
    lock.value = 5;
    await settle();
    expect(order).toEqual([1, 2.5, 3, 5]);
    expect([
      lock.increment(),
      lock.increment(3),
      lock.increment(0),
      lock.isReady(9),
      lock.isReady(10),
    ]).toEqual([6, 9, 9, true, false]);
  });

  test('never goes down', async () => {
    const lock = new Class(5, { name: 'height' });
    lock.set(5);
    expect(() => lock.set(4)).toThrow(
      new RangeError(`the value of ${Class.name} "height" cannot go down from 5, got 4`),
    );
    expect(() => lock.increment(-1)).toThrow('by must be a number, 0 or more, got -1');
    expect(() => lock.set(NaN)).toThrow('value must be a number, got NaN');
    expect(() => new Class('1')).toThrow('start must be a number');
    await expect(lock.waitFor()).rejects.toThrow('threshold must be a number, got undefined');
    expect([lock.value, lock.name, new Class().value]).toEqual([5, 'height', 0]);
  });
});

describe('CounterLockCluster', () => {
  test('waits for the slowest counter', async () => {
    const locks = [new CounterLock(), new SharedCounterLock()];
    const cluster = new CounterLockCluster(locks, { name: 'replicas' });
    const all = track(cluster.waitFor(2));
    locks[0].set(9);
    await settle();
    expect([all.state, cluster.isReady(2), cluster.name]).toEqual(['pending', false, 'replicas']);
    locks[1].set(2);
    await settle();
    expect([all.state, cluster.isReady(2)]).toEqual(['fulfilled', true]);
  });

  test('refuses what is no counter', () => {
    expect(() => new CounterLockCluster(5)).toThrow(
      'locks must be an iterable of counter locks, got 5',
    );
    expect(() => new CounterLockCluster([null])).toThrow(
      'each of locks must be a counter lock, got null',
    );
    expect(() => new CounterLockCluster([]).isReady('1')).toThrow('threshold must be');
  });
});
