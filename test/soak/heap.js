// Churns long-lived primitives, with debugging off and on, and fails if either thread's heap grows.
import assert from 'node:assert';
import { setImmediate as turn } from 'node:timers/promises';
import { PrometheusExporter } from '@opentelemetry/exporter-prometheus';
import { MeterProvider } from '@opentelemetry/sdk-metrics';
import * as ww from 'waitwise';
import { enableDebug } from 'waitwise/debug';
import { AdaptiveRateLimiter } from 'waitwise/http';
import { instrument } from 'waitwise/otel';

const ROUNDS = 20 * Number(process.env.WAITWISE_SOAK ?? 30);
const MOST_GROWTH = 1e6;
/** The adaptive limiter remembers its last 10,000 to 20,000 calls. So the heap rises and falls within this many rounds. */
const CYCLE = 300;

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
const grouped = new ww.ProcessingQueue(work, {
  workers: 3,
  groups: { by: (n) => n, workers: 1, rate: { limit: 1, per: 1 } },
});
const [lock, keyedRate] = [new ww.ReadWriteLock(), new ww.KeyedRateLimiter({ limit: 1, per: 1 })];
const adaptive = new AdaptiveRateLimiter({ start: 1e6 });
const response = {
  status: 200,
  headers: { ratelimit: 'limit=1000000, remaining=999999, reset=1' },
};
const echo = ww.dual(async (n) => n, { cache: { max: 10 }, thread: 'worker' });

const exporter = new PrometheusExporter({ preventServerStart: true });

/** A promise that outlives every holder that awaits it, and a helper that hands a permit on. */
const ready = Promise.resolve();
const open = async (options) => ({ permit: await limits[0].acquire(options) });
async function useHelper(options) {
  const { permit } = await open(options);
  clearTimeout(setTimeout(() => {}, 1000));
  await ready;
  await Promise.race([new Promise(() => {}), work(1)]);
  permit.release();
}

function useAll(n, options) {
  echo.sync(-n);
  return [
    ...limits.map((limit) => limit.run(() => work(n), options)),
    ...queues.map((queue) => queue.add(n, options)),
    useHelper(options),
    grouped.add(n, options),
    grouped.until((queue) => queue.isRateLimited || queue.runningJobs.length < 3, options),
    keyed.run(n, () => work(n), options),
    keyedRate.run(n, () => work(n), options),
    adaptive.run(() => adaptive.observe(response), options),
    lock[n % 5 ? 'read' : 'write'](() => work(n), options),
    ww.taskGroup((group) => [group.spawn(() => work(n)), group.spawn(() => work(1))], {
      ...options,
      onError() {},
    }),
    ww.map(ww.merge([[n], [n + 1]]), work, options).then(),
    items.put(n).then(() => items.get()),
    counter.waitFor(n, options),
    ww.map([n], work, options).then(),
    echo(n, { sync: false, ...options }),
  ];
}

/** Returns how many operations it made. */
async function churn(rounds) {
  let count = 0;
  for (let round = 0; round < rounds; round++) {
    const controller = new AbortController();
    const from = counter.value + 1;
    const uses = Array.from({ length: 50 }, (_, i) =>
      useAll(from + i, { signal: i % 3 ? signal : controller.signal, timeout: 60_000 }),
    );
    controller.abort();
    counter.increment(50);
    count += (await Promise.allSettled(uses.flat())).length;
  }
  return count;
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

/** Each thread's smallest heap during one cycle. Only a leak raises that. */
async function lowestHeaps() {
  let lowest = [Infinity, Infinity];
  for (let round = 0; round < CYCLE; round += 10) {
    await churn(10);
    lowest = (await heaps()).map((bytes, thread) => Math.min(bytes, lowest[thread]));
  }
  return lowest;
}

async function measure() {
  await churn(CYCLE);
  const before = await lowestHeaps();
  const count = await churn(ROUNDS);
  return { count, growth: (await lowestHeaps()).map((bytes, thread) => bytes - before[thread]) };
}

// One task lives through all of it, so each wait and promise is made inside a holder.
for (const debugging of [false, true]) {
  if (debugging) {
    enableDebug({ logger: false, context: () => ({ round: counter.value }) });
    instrument({ meter: new MeterProvider({ readers: [exporter] }).getMeter('soak') });
  }
  const { count, growth } = await ww.createTask(measure);
  console.log(
    `debugging ${debugging}: ${count} operations grew this heap and the runner's by ${growth.join(' and ')} bytes`,
  );
  assert(Math.max(...growth) < MOST_GROWTH, 'the heap must stay flat');
}
