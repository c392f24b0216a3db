import { expect, field, growth, heapUsed, perOperation, solo } from '../timing.js';

const double = async (n) => 2 * n;
const range = (count) => Array.from({ length: count }, (_, i) => i);

async function leftAfterAMillion(call) {
  const round = async (from, to) => {
    for (let key = from; key < to; key += 1000)
      await Promise.all(range(1000).map((i) => call(key + i)));
  };
  await round(-50_000, 0);
  const before = heapUsed();
  await round(0, 1_000_000);
  const kilobytes = Math.max(0, heapUsed() - before) / 1000;
  // Used once more, so that it cannot have been collected before the measurement.
  await call(0);
  return kilobytes;
}

export default [
  {
    name: 'map, 100,000 items, 10 at once',
    contenders: field(
      {
        waitwise: async () => (await import('waitwise')).map,
        'p-map': async () => (await import('p-map')).default,
      },
      (map) => {
        const items = range(100_000);
        return perOperation(items.length, () => map(items, double, { concurrency: 10 }));
      },
    ),
    targets: [{ against: ['p-map'], speed: 2 }],
  },
  {
    name: 'map, peak heap while streaming 10 million items',
    unit: 'MB',
    rounds: 1,
    flags: ['--max-old-space-size=64', '--max-semi-space-size=8'],
    contenders: solo(async ({ map }) => {
      function* source() {
        for (let i = 0; i < 10_000_000; i++) yield i;
      }
      let count = 0;
      let peak = 0;
      for await (const value of map(source(), double, { concurrency: 10 })) {
        expect(value === 2 * count++, 'results in order');
        if (count % 10_000 === 0) peak = Math.max(peak, process.memoryUsage().heapUsed);
      }
      expect(count === 10_000_000, 'every item');
      return peak / 1e6;
    }),
    targets: [{ atMost: 64 }],
  },
  {
    name: 'cancelling 100,000 waiters, against 10,000',
    unit: 'times',
    contenders: solo(({ Semaphore }) =>
      growth((count) => {
        const semaphore = new Semaphore(0);
        const controller = new AbortController();
        const waits = range(count).map(() => semaphore.acquire({ signal: controller.signal }));
        const settled = Promise.allSettled(waits);
        return () => (controller.abort(), settled);
      }),
    ),
    targets: [{ atMost: 20 }],
  },
  {
    name: 'smart ordering of 100,000 keys, against 10,000',
    unit: 'times',
    contenders: solo(({ SmartProcessingQueue }) =>
      growth((count) => () => {
        const queue = new SmartProcessingQueue(double);
        // Every key once, then more callers for some, which reorders the line.
        const keys = [...range(count), ...range(count / 2).map((i) => (i * 7919) % count)];
        return Promise.all(keys.map((key) => queue.add(key)));
      }),
    ),
    targets: [{ atMost: 20 }],
  },
  {
    name: 'KeyedSemaphore, heap left by a million keys',
    unit: 'kB',
    rounds: 1,
    contenders: solo(async ({ KeyedSemaphore }) => {
      const semaphore = new KeyedSemaphore(1);
      const left = await leftAfterAMillion((key) => semaphore.run(key, async () => {}));
      expect(semaphore.size === 0, 'no keys');
      return left;
    }),
    targets: [{ atMost: 500 }],
  },
  {
    name: 'a queue with groups, heap left by a million groups',
    unit: 'kB',
    rounds: 1,
    contenders: solo(({ ProcessingQueue }) => {
      const queue = new ProcessingQueue(double, {
        workers: 10,
        groups: { by: (key) => key, workers: 1 },
      });
      return leftAfterAMillion((key) => queue.add(key));
    }),
    targets: [{ atMost: 500 }],
  },
  {
    name: 'setPriority of each of 100,000 jobs, against 10,000',
    unit: 'times',
    contenders: solo(({ PriorityProcessingQueue }) =>
      growth((count) => {
        const queue = new PriorityProcessingQueue(double, { workers: 0 });
        for (let n = 0; n < count; n++) void queue.add(n, { priority: n });
        // The first call indexes the queue, once.
        queue.setPriority(0, 0);
        return () => {
          for (let n = 0; n < count; n++) queue.setPriority(n, (n * 7919) % count);
        };
      }),
    ),
    targets: [{ atMost: 20 }],
  },
  {
    name: 'two jobs in each of 100,000 groups with a rate, against 10,000',
    unit: 'times',
    contenders: solo(({ ProcessingQueue }) =>
      growth((count) => {
        const groups = { by: (n) => n % count, workers: 1, rate: { limit: 1, per: 1 } };
        const queue = new ProcessingQueue(double, { workers: 10, groups });
        return () => Promise.all(Array.from({ length: 2 * count }, (_, n) => queue.add(n)));
      }),
    ),
    targets: [{ atMost: 20 }],
  },
  {
    name: 'SmartProcessingQueue, heap left by a million keys',
    unit: 'kB',
    rounds: 1,
    contenders: solo(({ SmartProcessingQueue }) => {
      const queue = new SmartProcessingQueue(double, { workers: 10 });
      return leftAfterAMillion((key) => queue.add(key));
    }),
    targets: [{ atMost: 500 }],
  },
];
