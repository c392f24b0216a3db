import { field, heapUsed, loads, perOperation } from '../timing.js';

const task = async () => {};

// Each peer is called in its quickest way, with no closure for each call where it needs none.
export const makers = {
  async waitwise() {
    return new (await import('waitwise')).Semaphore(10).wrap(task);
  },
  async 'p-limit'() {
    const limit = (await import('p-limit')).default(10);
    return () => limit(task);
  },
  async fastq() {
    return (await import('fastq')).default.promise(task, 10).push;
  },
  async '@henrygd/queue'() {
    const queue = (await import('@henrygd/queue')).newQueue(10);
    return () => queue.add(task);
  },
  async '@henrygd/queue/async-storage'() {
    const queue = (await import('@henrygd/queue/async-storage')).newQueue(10);
    return () => queue.add(task);
  },
  async 'async-sema'() {
    const semaphore = new (await import('async-sema')).Sema(10);
    return async () => {
      await semaphore.acquire();
      try {
        return await task();
      } finally {
        semaphore.release();
      }
    };
  },
  async 'async-mutex'() {
    const semaphore = new (await import('async-mutex')).Semaphore(10);
    return () => semaphore.runExclusive(task);
  },
  async 'p-queue'() {
    const queue = new (await import('p-queue')).default({ concurrency: 10 });
    return () => queue.add(task);
  },
};

const ours = {
  async queue() {
    const queue = new (await import('waitwise')).ProcessingQueue(task, { workers: 10 });
    return (item) => queue.add(item);
  },
  async compat() {
    const limit = (await import('waitwise/p-limit')).default(10);
    return () => limit(task);
  },
};

/** These contests are close, and one process can be half again as quick as the next. */
const ROUNDS = 7;
const KEEPS_CONTEXT = '@henrygd/queue/async-storage';
const FAST = ['fastq', '@henrygd/queue', 'async-sema'];

async function bytesPerWaiter(call) {
  const results = Array.from({ length: 100_000 });
  await Promise.all(results.slice(0, 1000).map((_, i) => call(i)));
  const before = heapUsed();
  for (let i = 0; i < results.length; i++) results[i] = call(i);
  const bytes = (heapUsed() - before) / results.length;
  await Promise.all(results);
  return bytes;
}

// One timed pass after a short one, since it takes p-queue seconds.
async function mixedPriorities(add) {
  const run = (count) =>
    Promise.all(Array.from({ length: count }, (_, i) => add((i * 7919) % 1000)));
  await run(10_000);
  return perOperation(100_000, run, { passes: 1, warmUps: 0 });
}

const readersAndWriter = (read, write) => (n) => (n % 10 === 0 ? write : read)(async () => n);
const readWriteLocks = {
  async waitwise() {
    const lock = new (await import('waitwise')).ReadWriteLock();
    return readersAndWriter(
      (fn) => lock.read(fn),
      (fn) => lock.write(fn),
    );
  },
  async 'async-mutex'() {
    const semaphore = new (await import('async-mutex')).Semaphore(1000);
    return readersAndWriter(
      (fn) => semaphore.runExclusive(fn),
      (fn) => semaphore.runExclusive(fn, 1000),
    );
  },
};

export default [
  ...['one caller', '100 callers'].map((load) => ({
    name: `ReadWriteLock, one write in ten, ${load}`,
    contenders: field(readWriteLocks, loads[load]),
    targets: [{ against: ['async-mutex'], speed: 1 }],
  })),
  ...Object.entries(loads).map(([load, measure]) => ({
    name: `semaphore.wrap, ${load}`,
    rounds: ROUNDS,
    contenders: field(makers, measure, ['waitwise', 'p-limit', ...FAST]),
    targets: [
      { against: ['p-limit'], speed: load === 'one caller' ? 4 : 2 },
      { against: FAST, speed: load === 'one caller' ? 1 : undefined },
    ],
  })),
  // Apart, and with fewer rounds, since that peer takes minutes on Node 20.
  ...Object.entries(loads).map(([load, measure]) => ({
    name: `semaphore.wrap, ${load}, with the context kept`,
    contenders: field(makers, measure, ['waitwise', KEEPS_CONTEXT]),
    targets: [{ against: [KEEPS_CONTEXT] }],
  })),
  {
    name: 'semaphore.wrap, 100 callers, beside async-mutex',
    contenders: field(makers, loads['100 callers'], ['waitwise', 'async-mutex']),
    targets: [{ against: ['async-mutex'], speed: 1 }],
  },
  {
    name: 'semaphore.wrap, memory for each waiter',
    unit: 'bytes',
    contenders: field(makers, bytesPerWaiter, ['waitwise']),
    targets: [{ atMost: 400 }],
  },
  ...Object.entries(loads).map(([load, measure]) => ({
    name: `ProcessingQueue.add, ${load}`,
    rounds: ROUNDS,
    contenders: field({ waitwise: ours.queue, fastq: makers.fastq }, measure),
    targets: [{ against: ['fastq'], speed: load === 'one caller' ? 1 : undefined }],
  })),
  {
    name: '100,000 mixed priorities',
    rounds: 3,
    contenders: field(
      {
        async waitwise() {
          const queue = new (await import('waitwise')).PriorityProcessingQueue(task, {
            workers: 10,
          });
          return (priority) => queue.add(0, { priority });
        },
        async 'p-queue'() {
          const queue = new (await import('p-queue')).default({ concurrency: 10 });
          return (priority) => queue.add(task, { priority });
        },
      },
      mixedPriorities,
    ),
    targets: [{ against: ['p-queue'] }],
  },
  ...Object.entries(loads).map(([load, measure]) => ({
    name: `waitwise/p-limit, ${load}`,
    rounds: ROUNDS,
    contenders: field({ waitwise: ours.compat, 'p-limit': makers['p-limit'] }, measure),
    targets: [{ against: ['p-limit'], speed: 1.5 }],
  })),
];
