import fc from 'fast-check';
import { expect, test } from 'vitest';
import * as ww from 'waitwise';
import { byPriority, checkModel, priorities, step, timeouts } from '../support/model.js';

const weights = fc.integer({ min: 1, max: 3 });
const bounds = fc.constantFrom(Infinity, Infinity, 0, 2);
const total = (list) => list.reduce((sum, { weight }) => sum + weight, 0);

test.each(['Semaphore', 'Mutex', 'PrioritySemaphore', 'SharedSemaphore', 'SharedMutex'])(
  '%s follows its model',
  (kind) => {
    const acquire = step('acquire', {
      weight: weights,
      timeout: timeouts,
      priority: kind.startsWith('Priority') ? priorities : fc.constant(undefined),
    });
    const steps = [
      acquire,
      acquire,
      acquire,
      step('release'),
      step('release'),
      step('try', { weight: weights }),
      step('resize', { to: fc.nat(4) }),
    ];
    return checkModel(fc.tuple(fc.nat(4), bounds), steps, ([initial, maxWaiting], callers) => {
      let capacity = kind.endsWith('Mutex') ? 1 : initial;
      const real = kind.endsWith('Mutex')
        ? new ww[kind]({ maxWaiting })
        : new ww[kind](capacity, { maxWaiting });
      const held = [];
      const isTooHeavy = (weight) => capacity > 0 && weight > capacity;
      const hasRoom = (weight) =>
        total(held) + weight <= capacity || (held.length === 0 && capacity > 0);
      function advance() {
        for (const caller of callers.pending.toSorted(byPriority)) {
          if (!hasRoom(caller.weight)) break;
          caller.state = 'fulfilled';
          held.push(caller);
        }
      }
      return {
        advance,
        expired: advance,
        acquire({ weight, timeout, priority }) {
          const caller = callers.add(
            (options) => real.acquire({ ...options, weight, priority }),
            timeout,
            { weight, priority },
          );
          if (isTooHeavy(weight)) caller.state = 'rejected';
          advance();
          if (callers.pending.length > maxWaiting) caller.state = 'rejected';
        },
        try({ weight }) {
          if (isTooHeavy(weight)) return;
          const value = real.tryAcquire({ weight });
          expect(value !== undefined).toBe(callers.pending.length === 0 && hasRoom(weight));
          if (value) held.push({ weight, real: { value } });
        },
        release: ({ pick }) => held.splice(pick % held.length, 1)[0]?.real.value.release(),
        resize: ({ to }) => (real.capacity = capacity = to),
        check: () =>
          expect([real.available, real.waiting]).toEqual([
            Math.max(0, capacity - total(held)),
            callers.pending.length,
          ]),
      };
    });
  },
);

test('KeyedSemaphore follows its model', () => {
  const acquire = step('acquire', { key: fc.nat(2), timeout: timeouts });
  const steps = [acquire, acquire, step('release'), step('try', { key: fc.nat(2) })];
  return checkModel(fc.tuple(fc.nat(2), bounds), steps, ([capacity, maxWaiting], callers) => {
    const real = new ww.KeyedSemaphore(capacity, { maxWaiting });
    const held = [];
    const count = (list, key) => list.filter((caller) => caller.key === key).length;
    function advance() {
      for (const caller of callers.pending)
        if (count(held, caller.key) < capacity)
          held.push(Object.assign(caller, { state: 'fulfilled' }));
    }
    return {
      advance,
      acquire({ key, timeout }) {
        const caller = callers.add((options) => real.acquire(key, options), timeout, { key });
        advance();
        if (count(callers.pending, key) > maxWaiting) caller.state = 'rejected';
      },
      try({ key }) {
        const value = real.tryAcquire(key);
        expect(value !== undefined).toBe(count(held, key) < capacity);
        if (value) held.push({ key, real: { value } });
      },
      release: ({ pick }) => held.splice(pick % held.length, 1)[0]?.real.value.release(),
      check: () =>
        expect([real.size, real.waiting]).toEqual([
          new Set([...held, ...callers.pending].map(({ key }) => key)).size,
          callers.pending.length,
        ]),
    };
  });
});

test.each(['AsyncEvent', 'SharedEvent'])('%s follows its model', (kind) =>
  checkModel(
    fc.constant(),
    [step('wait', { timeout: timeouts }), step('set'), step('clear'), step('pulse')],
    (_, callers) => {
      const real = new ww[kind]();
      let isSet = false;
      const advance = () =>
        isSet && callers.pending.forEach((caller) => (caller.state = 'fulfilled'));
      const set = () => (real.set(), (isSet = true), advance());
      const clear = () => (real.clear(), (isSet = false));
      return {
        advance,
        set,
        clear,
        pulse: () => (set(), clear()),
        wait: ({ timeout }) => callers.add((options) => real.wait(options), timeout),
        check: () => expect([real.isSet, real.waiting]).toEqual([isSet, callers.pending.length]),
      };
    },
  ),
);

test.each(['CounterLock', 'SharedCounterLock'])(
  '%s and a cluster of them follow their model',
  (kind) => {
    const wait = step('wait', { threshold: fc.nat(12), timeout: timeouts });
    return checkModel(fc.nat(3), [wait, step('raise', { by: fc.nat(2) })], (start, callers) => {
      const locks = [new ww[kind](start), new ww[kind](start)];
      const targets = [...locks, new ww.CounterLockCluster(locks)];
      const values = [start, start];
      return {
        wait: ({ pick, threshold, timeout }) =>
          callers.add((options) => targets[pick % 3].waitFor(threshold, options), timeout, {
            threshold,
            on: pick % 3,
          }),
        raise: ({ pick, by }) =>
          expect(locks[pick % 2].increment(by)).toBe((values[pick % 2] += by)),
        advance() {
          for (const caller of callers.pending)
            if ((values[caller.on] ?? Math.min(...values)) >= caller.threshold)
              caller.state = 'fulfilled';
        },
        check: () =>
          expect(locks[0].waiting).toBe(
            callers.pending.filter(({ on, threshold }) => on !== 1 && threshold > values[0]).length,
          ),
      };
    });
  },
);

test('RateLimiter starts each waiter at the first moment that every window allows', () => {
  const window = fc.record({
    limit: fc.integer({ min: 3, max: 5 }),
    per: fc.integer({ min: 1, max: 12 }),
    weighted: fc.boolean(),
  });
  // Without timeouts, which may fall on the very moment that a window opens. The rules test those.
  const acquire = step('acquire', { weight: weights });
  return checkModel(
    fc.array(window, { minLength: 1, maxLength: 2 }),
    [acquire, acquire, step('pause', { time: fc.nat(6) })],
    (windows, callers, clock) => {
      const real = new ww.RateLimiter(windows);
      const starts = [];
      let pausedUntil = 0;
      const fits = (weight) =>
        windows.every(({ limit, per, weighted }) => {
          const counted = [...starts.filter(({ at }) => at + per > clock.now), { weight }];
          return (weighted ? total(counted) : counted.length) <= limit;
        });
      return {
        acquire: ({ weight }) =>
          callers.add((options) => real.acquire({ ...options, weight }), undefined, { weight }),
        pause: ({ time }) => (
          real.pauseFor(time),
          (pausedUntil = Math.max(pausedUntil, clock.now + time))
        ),
        advance() {
          for (const caller of callers.pending) {
            if (clock.now < pausedUntil || !fits(caller.weight)) break;
            caller.state = 'fulfilled';
            starts.push({ at: clock.now, weight: caller.weight });
          }
        },
        check: () => expect(real.waiting).toBe(callers.pending.length),
      };
    },
  );
});

test('ReadWriteLock follows its model', () => {
  const acquire = step('acquire', { writes: fc.boolean(), timeout: timeouts });
  return checkModel(
    fc.constant(),
    [acquire, acquire, step('release'), step('release')],
    (_, callers) => {
      const [real, held] = [new ww.ReadWriteLock(), []];
      function advance() {
        for (const caller of callers.pending) {
          if (held.some(({ writes }) => writes || caller.writes)) break;
          held.push(Object.assign(caller, { state: 'fulfilled' }));
        }
      }
      return {
        advance,
        expired: advance,
        acquire: ({ writes, timeout }) =>
          callers.add(
            (options) => real[writes ? 'acquireWrite' : 'acquireRead'](options),
            timeout,
            { writes },
          ),
        release: ({ pick }) => held.splice(pick % held.length, 1)[0]?.real.value.release(),
        check: () =>
          expect([real.readers, real.isWriting, real.waiting]).toEqual([
            held.filter(({ writes }) => !writes).length,
            held[0]?.writes ?? false,
            callers.pending.length,
          ]),
      };
    },
  );
});

test.each(['Semaphore', 'SharedSemaphore'])('%s.idle follows its model', (kind) =>
  checkModel(
    fc.nat(2),
    [step('acquire'), step('idle'), step('release'), step('release')],
    (capacity, callers) => {
      const [real, held] = [new ww[kind](capacity), []];
      const pending = (role) => callers.pending.filter((caller) => caller.role === role);
      return {
        acquire: () =>
          callers.add((options) => real.acquire(options), undefined, { role: 'acquire' }),
        idle: () => callers.add((options) => real.idle(options), undefined, { role: 'idle' }),
        release: ({ pick }) => held.splice(pick % held.length, 1)[0]?.real.value.release(),
        advance() {
          for (const caller of pending('acquire').slice(0, capacity - held.length))
            held.push(Object.assign(caller, { state: 'fulfilled' }));
          if (held.length + pending('acquire').length === 0)
            for (const caller of pending('idle')) caller.state = 'fulfilled';
        },
        check: () => expect(real.waiting).toBe(pending('acquire').length),
      };
    },
  ),
);
