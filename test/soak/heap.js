// Churns long-lived primitives, with debugging off and on, and fails if either thread's heap grows.
import assert from 'node:assert';
import { setImmediate as turn } from 'node:timers/promises';
import * as ww from 'waitwise';
import { enableDebug } from 'waitwise/debug';

const ROUNDS = 20 * Number(process.env.WAITWISE_SOAK ?? 30);
const MOST_GROWTH = 1e6;

const { signal } = new AbortController();
const work = async (n) => (n % 7 === 0 ? Promise.reject(new Error('unlucky')) : n);
const limits = [
  new ww.Semaphore(3),
  new ww.PrioritySemaphore(3),
  new ww.SharedSemaphore(3),
  new ww.RateLimiter({ limit: 500, per: 1 }),
];
const queues = [ww.ProcessingQueue, ww.PriorityProcessingQueue, ww.SmartProcessingQueue].map(
  (Class) =>
    new Class(work, {
      workers: 3,
      semaphore: 2,
      jobTimeout: 1000,
      retry: { attempts: 2, delay: 0 },
    }),
);
const [keyed, items, counter] = [
  new ww.KeyedSemaphore(1),
  new ww.PriorityQueue({ maxSize: 5 }),
  new ww.CounterLock(),
];
const echo = ww.dual(async (n) => n, { cache: { max: 10 }, thread: 'worker' });

function useAll(n, options) {
  echo.sync(-n);
  return [
    ...limits.map((limit) => limit.run(() => work(n), options)),
    ...queues.map((queue) => queue.add(n, options)),
    keyed.run(n, () => work(n), options),
    items.put(n).then(() => items.get()),
    counter.waitFor(n, options),
    ww.map([n], work, options).then(),
    echo(n, { sync: false, ...options }),
  ];
}

async function churn(rounds) {
  for (let round = 0; round < rounds; round++) {
    const controller = new AbortController();
    const from = counter.value + 1;
    const uses = Array.from({ length: 50 }, (_, i) =>
      useAll(from + i, { signal: i % 3 ? signal : controller.signal, timeout: 60_000 }),
    );
    controller.abort();
    counter.increment(50);
    await Promise.allSettled(uses.flat());
  }
}

const heapUsed = ww.dual(
  async () => (globalThis.gc(), globalThis.gc(), process.memoryUsage().heapUsed),
);
const heaps = async () => (
  await turn(),
  globalThis.gc(),
  await turn(),
  [await heapUsed(), heapUsed.sync()]
);

for (const debugging of [false, true]) {
  if (debugging) enableDebug({ logger: false });
  await churn(100);
  const before = await heaps();
  await churn(ROUNDS);
  const growth = (await heaps()).map((bytes, thread) => bytes - before[thread]);
  console.log(
    `debugging ${debugging}: ${ROUNDS * 650} operations grew this heap and the runner's by ${growth.join(' and ')} bytes`,
  );
  assert(Math.max(...growth) < MOST_GROWTH, 'the heap must stay flat');
}
