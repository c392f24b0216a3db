import fc from 'fast-check';
import { expect, test } from 'vitest';
import * as ww from 'waitwise';
import { fakeClock, manual, range, settle, track } from '../../support/async-tools.js';
import { checkModel, step } from '../../support/model.js';
import { observe, seen } from '../../support/observe.js';
import { ReferenceRate } from '../../support/reference-rate.js';

const by = (item) => item[0];
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const KINDS = ['ProcessingQueue', 'PriorityProcessingQueue', 'SmartProcessingQueue'];

test.each(KINDS)(
  'a %s with groups keeps every limit and order, and leaves no worker idle that could work',
  (kind) => {
    const add = step('add', { group: fc.constantFrom(...'abc') });
    const config = fc.record({
      workers: fc.integer({ min: 1, max: 4 }),
      semaphore: fc.constantFrom(undefined, 100),
      groups: fc.record({
        by: fc.constant(by),
        workers: fc.constantFrom(1, 2, Infinity),
        rate: fc.constantFrom(undefined, { limit: 2, per: 6 }, { limit: 1, per: 3, burst: 2 }),
      }),
    });
    return checkModel(
      config,
      [
        add,
        add,
        add,
        step('finish'),
        step('finish'),
        step('pause'),
        step('resume'),
        step('resume'),
      ],
      (options, callers, clock) => {
        const { workers = 1, rate = { limit: 1e9, per: 1 } } = options.groups;
        const rates = Object.fromEntries(
          [...'abc'].map((group) => [group, new ReferenceRate([rate], clock)]),
        );
        const [queued, running, faults, work] = [[], [], [], manual()];
        const mayStart = ({ group }) =>
          running.length < options.workers &&
          running.filter((other) => other.group === group).length < workers &&
          rates[group].fits(1);
        const real = new ww[kind]((item, context) => {
          const caller = queued.find(({ group }) => group === by(item));
          if (caller.item !== item || !mayStart(caller)) faults.push(item);
          rates[caller.group].take(1);
          running.push(...queued.splice(queued.indexOf(caller), 1));
          const result = work.fn(item, context);
          caller.call = work.calls.at(-1);
          return result;
        }, options);
        return {
          add: ({ group }) =>
            callers.add(
              (own, caller) => (
                queued.push(Object.assign(caller, { group, item: group + caller.id })),
                real.add(caller.item, own)
              ),
            ),
          cancel: (caller) => queued.includes(caller) && queued.splice(queued.indexOf(caller), 1),
          finish({ pick }) {
            const [caller] = running.splice(pick % running.length, 1);
            caller?.call.resolve();
            if (caller?.state === 'pending') caller.state = 'fulfilled';
          },
          pause: () => real.pause(),
          resume: () => real.resume(),
          advance() {},
          check: () =>
            expect([
              faults,
              real.isPaused ? [] : queued.filter(mayStart),
              real.size,
              real.running,
            ]).toEqual([[], [], queued.length, running.length]),
        };
      },
    );
  },
);

test('groups take turns, and priorities hold within each', async () => {
  const order = [];
  const queue = new ww.PriorityProcessingQueue((item) => order.push(item), {
    workers: 0,
    groups: { by },
  });
  for (const item of ['a3', 'a2', 'a1', 'b2', 'b1', 'c1'])
    void queue.add(item, { priority: Number(item[1]) });
  queue.workers = 1;
  await queue.join();
  expect(order).toEqual(['a1', 'b1', 'c1', 'a2', 'b2', 'a3']);
});

test('in map, a run of items of one group does not hold up the next group', async () => {
  const work = manual();
  const queue = new ww.ProcessingQueue(work.fn, { workers: 2, groups: { by, workers: 1 } });
  track(queue.map([...range(100).map((n) => `a${n}`), 'b0']));
  await settle();
  expect(work.items()).toEqual(['a0', 'b0']);
});

test('a retry counts against its group, and a cancelled job keeps its place until it ends', async () => {
  const clock = fakeClock();
  const starts = [];
  const run = (item, { attempt }) => (
    starts.push([item, clock.now]),
    item === 'a1' && attempt === 1 ? Promise.reject() : sleep(500)
  );
  const queue = new ww.ProcessingQueue(run, {
    workers: 9,
    retry: { attempts: 2, delay: 0 },
    groups: { by, workers: 1, rate: { limit: 1, per: 100 } },
  });
  for (const [item, timeout] of [['a1'], ['b1', 10], ['b2']]) track(queue.add(item, { timeout }));
  await clock.runAllAsync();
  expect(starts).toEqual([
    ['a1', 0],
    ['b1', 0],
    ['a1', 100],
    ['b2', 500],
  ]);
});

test("a wait for a group's rate is no stall, and nothing is left of an idle group", async () => {
  const clock = fakeClock();
  const { events } = observe({ stallAfter: 100 });
  const queue = new ww.ProcessingQueue(() => {}, {
    name: 'hosts',
    groups: { by, rate: { limit: 1, per: 1000 } },
  });
  for (const item of ['a1', 'a2', 'b1']) void queue.add(item);
  await clock.tickAsync(1500);
  expect([events, seen('hosts').state.groups]).toEqual([[], 1]);
  await clock.tickAsync(500);
  expect(seen('hosts').state.groups).toBe(0);
});

test('bad groups are named, and a job without a group is not added', async () => {
  const make = (groups) => new ww.ProcessingQueue(() => {}, { groups });
  expect(() => make({})).toThrow('groups.by must be a function');
  expect(() => make({ by, workers: 0 })).toThrow('groups.workers must be');
  expect(() => make({ by, rate: new ww.RateLimiter({ limit: 1, per: 1 }) })).toThrow(
    'a limiter of its own',
  );
  await expect(make({ by: async () => 1 }).add()).rejects.toThrow('got a promise');
  await expect(make({ by, rate: 1 }).add('a', { weight: 2 })).rejects.toThrow(RangeError);
  const queue = make({ by: (url) => new URL(url).host });
  await expect(queue.add('no url')).rejects.toThrow('Invalid URL');
  expect(queue.stats().added).toBe(0);
});

test.each(KINDS)('a %s bounds the waiting jobs of each group', (kind) => {
  const group = fc.constantFrom(...'abc');
  const steps = [
    step('add', { group }),
    step('put', { group }),
    step('put', { group }),
    step('finish'),
  ];
  return checkModel(fc.integer({ min: 1, max: 3 }), steps, (maxSize, callers) => {
    const work = manual();
    const real = new ww[kind](work.fn, { workers: 3, groups: { by, maxSize, workers: 1 } });
    // Each group has one worker. Its next `maxSize` jobs are in the queue, and the rest wait in `put`.
    const [lines, running] = [{ a: [], b: [], c: [] }, {}];
    const enter = (name, start) =>
      callers.add((own, caller) => start((caller.item = name + caller.id), own), undefined, {
        name,
      });
    const put = (item, own) => real.put(item, own).then(({ result }) => result);
    return {
      add({ group: name }) {
        const caller = enter(name, (item, own) => real.add(item, own));
        if (lines[name].length < maxSize) lines[name].push(caller);
        else caller.state = 'rejected';
      },
      put: ({ group: name }) => lines[name].push(enter(name, put)),
      cancel: (caller) => (lines[caller.name] = lines[caller.name].filter((one) => one !== caller)),
      finish({ pick }) {
        const caller = running['abc'[pick % 3]];
        if (caller === undefined) return;
        delete running[caller.name];
        work.calls.find(({ item }) => item === caller.item).resolve();
        if (caller.state === 'pending') caller.state = 'fulfilled';
      },
      advance() {
        for (const name of 'abc') running[name] ??= lines[name].shift();
      },
      check: () =>
        expect([real.size, real.running]).toEqual([
          Object.values(lines).reduce((sum, line) => sum + Math.min(line.length, maxSize), 0),
          Object.values(running).filter(Boolean).length,
        ]),
    };
  });
});

test("a put into a full group holds up no other group's, and keeps its place while the queue is full", async () => {
  const queue = new ww.ProcessingQueue(() => {}, {
    name: 'q',
    workers: 0,
    maxSize: 2,
    groups: { by, maxSize: 1 },
  });
  const leaver = new AbortController();
  void queue.add('a1');
  const puts = [queue.put('a2'), queue.put('b1', { signal: leaver.signal }), queue.put('c1')].map(
    track,
  );
  await settle();
  expect(puts.map(({ state }) => state)).toEqual(['pending', 'fulfilled', 'pending']);
  puts[1].value.result.catch(() => {});
  leaver.abort();
  await settle();
  expect(puts.map(({ state }) => state)).toEqual(['pending', 'fulfilled', 'fulfilled']);
  queue.workers = 1;
  await queue.join();
  expect(queue.stats().completed).toBe(3);
});

test('a job between attempts keeps its place in its group', async () => {
  const clock = fakeClock();
  const options = {
    name: 'q',
    retry: { attempts: 2, delay: 100 },
    groups: { by, maxSize: 1 },
  };
  const queue = new ww.ProcessingQueue(
    (_, { attempt }) => attempt > 1 || Promise.reject(1),
    options,
  );
  const first = queue.add('a1');
  await settle();
  await expect(queue.add('a2')).rejects.toThrow(
    'ProcessingQueue "q" is full for this group: groups.maxSize is 1',
  );
  await clock.tickAsync(100);
  expect(await first).toBe(true);
});
