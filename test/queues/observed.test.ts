// What queues and mappings tell the debug daemon.
import { expect, test, vi } from 'vitest';
import { AsyncEvent, map, ProcessingQueue, Queue } from 'waitwise';
import { snapshot } from 'waitwise/debug';
import { collect, fakeClock, manual, settle, track } from '../support/async-tools.js';
import { observe, seen } from '../support/observe.js';

/** Turns debugging on under a fake clock. `eventsIn` lets time pass, and gives what was reported. */
function observeInFakeTime() {
  const clock = fakeClock();
  const { events, stop } = observe({ stallAfter: 100 });
  const eventsIn = async (ms) => {
    await clock.tickAsync(ms);
    return events.splice(0).map(({ event, name }) => `${event} ${name}`);
  };
  return { stop, eventsIn };
}
const awaited = (name) => seen(name).waiters.map(({ awaits }) => awaits);
const fails = () => Promise.reject(new Error('no'));

test('a processing queue shows its state, and what each waiter awaits', async () => {
  const { eventsIn } = observeInFakeTime();
  const { fn, finish } = manual();
  const queue = new ProcessingQueue(fn, { name: 'it', maxSize: 1 });
  const all = Promise.all([queue.add('a'), queue.add('b'), queue.put('c'), queue.join()]);
  expect(seen('it').state).toEqual({ workers: 1, running: 1, size: 1, paused: false });
  expect(awaited('it')).toEqual(['a worker', 'room', 'all work to end']);
  expect(await eventsIn(200)).toEqual(['stall it', 'slow it']);
  await finish(0);
  expect([seen('it').holding, seen('it').waiting]).toEqual([1, 2]);
  await finish(1);
  await finish(2);
  expect((await all).slice(0, 2)).toEqual(['a', 'b']);
  expect([seen('it').holding, seen('it').holds.count]).toEqual([0, 3]);
});

test("a job's own waits are charged to its queue", async () => {
  observeInFakeTime();
  const event = new AsyncEvent({ name: 'inner' });
  const result = new ProcessingQueue(() => event.wait(), { name: 'it' }).add();
  await settle();
  expect(snapshot().edges).toMatchObject([{ from: seen('it').id, to: seen('inner').id }]);
  event.set();
  await result;
});

test.each([
  ['a timed pause', {}, (queue) => queue.pauseFor(1000), []],
  ['a pause', {}, (queue) => queue.pause(), ['stall it']],
  [
    'a pause within a timed one',
    {},
    (queue) => (queue.pauseFor(1000), queue.pause()),
    ['stall it'],
  ],
  ['having no worker', { workers: 0 }, () => {}, ['stall it']],
  ['a retry delay', { retry: { attempts: 2, delay: 1000 } }, () => {}, []],
  ['its rate', { rate: { limit: 1, per: 1000 } }, (queue) => track(queue.add()), []],
])(
  'a queue held up by %s is a stall only if no clock will end it',
  async (_, options, prepare, events) => {
    const { eventsIn } = observeInFakeTime();
    const queue = new ProcessingQueue(fails, { name: 'it', ...options });
    prepare(queue);
    track(queue.add());
    track(queue.join());
    expect(await eventsIn(500)).toEqual(events);
    queue.clear();
  },
);

test('a timed pause that is over, but whose timer is late, is no stall', async () => {
  const { eventsIn } = observeInFakeTime();
  const queue = new ProcessingQueue(() => {}, { name: 'it' });
  queue.pauseFor(1000);
  const job = track(queue.add());
  const now = performance.now.bind(performance);
  const late = vi.spyOn(performance, 'now').mockImplementation(() => now() + 30);
  const events = await eventsIn(1100);
  late.mockRestore();
  expect([events, job.state]).toEqual([[], 'fulfilled']);
});

test.each([
  ['waits', (queue) => (queue.workers = 0)],
  ['runs', () => {}],
])('a retry delay does not excuse a job that %s beside it', async (_, prepare) => {
  const { eventsIn } = observeInFakeTime();
  const { fn, fail } = manual();
  const queue = new ProcessingQueue(fn, { name: 'it', retry: { attempts: 2, delay: 1000 } });
  track(queue.add());
  await fail(0, new Error('no'));
  prepare(queue);
  track(queue.add());
  track(queue.join());
  expect(await eventsIn(500)).toContain('stall it');
  queue.clear();
});

test("a limit of the user's own that never answers is a stall as a semaphore, and none as a rate", async () => {
  const { eventsIn } = observeInFakeTime();
  const silent = { run: () => new Promise(() => {}) };
  const passing = { run: async (fn) => fn() };
  let calls = 0;
  const once = { run: (fn) => (calls++ === 0 ? passing : silent).run(fn) };
  void new ProcessingQueue(() => {}, { name: 'rate', rate: silent }).add();
  void new ProcessingQueue(() => {}, { name: 'semaphore', semaphore: silent }).add();
  const paced = new ProcessingQueue(() => {}, {
    name: 'paced before',
    semaphore: once,
    rate: passing,
  });
  await paced.add();
  void paced.add();
  expect(await eventsIn(500)).toEqual(['stall semaphore', 'stall paced before']);
});

test('a job that was queued while debugging was on still runs after it is off', async () => {
  const { stop } = observeInFakeTime();
  const queue = new ProcessingQueue((n) => 2 * n);
  const results = Promise.all([queue.add(1), queue.add(2)]);
  stop();
  expect(await results).toEqual([2, 4]);
});

test('an item queue shows its state, and an idle consumer is no stall', async () => {
  const { eventsIn } = observeInFakeTime();
  const queue = new Queue({ name: 'it' });
  queue.tryPut('a');
  const getters = [track(queue.getMany(3)), track(queue.get())];
  expect(seen('it').state).toEqual({ size: 1, unfinished: 1 });
  expect(awaited('it')).toEqual(['3 items', 'an item']);
  expect(await eventsIn(500)).toEqual([]);
  queue.close();
  await Promise.all(getters.map(({ done }) => done));
});

test('taking items is progress for a join, and taking none is not', async () => {
  const { eventsIn } = observeInFakeTime();
  const queue = new Queue({ name: 'it' });
  for (const item of 'abc') queue.tryPut(item);
  void queue.join();
  const events = [];
  for (let step = 0; step < 6; step++) {
    queue.drain(1);
    events.push(...(await eventsIn(60)).map((event) => `${event} at step ${step}`));
  }
  expect(events).toEqual(['stall it at step 3']);
});

test('a mapping is listed only while it runs, and a slow item is reported once', async () => {
  const { eventsIn } = observeInFakeTime();
  const { fn, finish, items } = manual();
  const queue = new ProcessingQueue(fn, { name: 'queue' });
  const results = Promise.all([map('ab', fn, { name: 'it' }), collect(queue.map('c'))]);
  await settle();
  await finish(items().indexOf('a'));
  expect(seen('it').state).toEqual({ started: 2, done: 1 });
  expect((await eventsIn(200)).toSorted()).toEqual(['slow it', 'slow queue']);
  for (const item of 'bc') await finish(items().indexOf(item));
  await results;
  expect(seen('it')).toBeUndefined();
});
