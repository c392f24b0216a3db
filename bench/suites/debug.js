import { hasPostgres } from '../../test/support/postgres-server.js';
import { fetchCpu, routeCpu } from '../paired-cpu.js';
import { expect, field, loads, perOperation } from '../timing.js';
import { makers } from './limiters.js';

const debugging = (stacks) => async () => {
  (await import('waitwise/debug')).enableDebug({ stacks });
  return makers.waitwise();
};

/** The time and size of a stall record, and of a snapshot, for a line of 100,000. */
async function reportOnStall() {
  const { enableDebug, snapshot } = await import('waitwise/debug');
  const { Mutex } = await import('waitwise');
  let startedAt;
  const found = new Promise((resolve) => {
    const onEvent = (event) => {
      // Filling the line can take long enough to be reported as a blocked loop.
      if (event.event !== 'stall') return;
      resolve({ ms: performance.now() - startedAt, json: JSON.stringify(event) });
    };
    // The daemon's round is the only timer here, so timing the callback times the round.
    const { setTimeout } = globalThis;
    globalThis.setTimeout = (callback, ms) =>
      setTimeout(() => ((startedAt = performance.now()), callback()), ms);
    enableDebug({ logger: false, stallAfter: 2000, onEvent });
  });
  const keepAlive = setInterval(() => {}, 1000);
  const mutex = new Mutex({ name: 'crowded' });
  globalThis.held = [mutex.tryAcquire(), Array.from({ length: 100_000 }, () => mutex.acquire())];
  const stall = await found;
  clearInterval(keepAlive);
  const start = performance.now();
  const json = JSON.stringify(snapshot());
  const ms = performance.now() - start;
  expect(JSON.parse(stall.json).waiting === 100_000, 'a stall of 100,000');
  return { ms: Math.max(stall.ms, ms), kB: Math.max(stall.json.length, json.length) / 1000 };
}

/** Milliseconds for which a search pauses a process with that many megabytes of small objects. */
async function searchPause(megabytes) {
  const { snapshot } = await import('waitwise/debug');
  const mutex = new (await import('waitwise')).Mutex();
  globalThis.held = [mutex.tryAcquire()];
  while (process.memoryUsage().heapUsed < megabytes * 1e6)
    globalThis.held.push(Array.from({ length: 50_000 }, (_, n) => ({ n, text: `${n}x` })));
  const start = performance.now();
  expect(snapshot().primitives.length === 1, 'the mutex');
  return performance.now() - start;
}

export default [
  ...[20, 1000].map((megabytes) => ({
    name: `the pause of a search of the heap, ${megabytes.toLocaleString('en')} MB`,
    unit: 'ms',
    rounds: 1,
    contenders: { waitwise: () => searchPause(megabytes) },
    targets: [{}],
  })),
  ...[
    ['debugging off, against p-limit', 'off', 'p-limit', 1.03],
    ['with metrics', 'metrics', 'off', 1.03],
    ['debugging on without stacks', 'no stacks', 'off', 1.05],
    ['debugging on without await sites', 'no awaits', 'off', 1.25],
    ['debugging on with everything', 'everything', 'off', 1.25],
  ].map(([name, setUp, baseline, atMost]) => ({
    name: `CPU of a queue of fetches, ${name}`,
    unit: 'times',
    contenders: { waitwise: () => fetchCpu(setUp, baseline) },
    targets: [{ atMost }],
  })),
  ...[
    ['three fetches', 'fetches'],
    ...(hasPostgres ? [['three PostgreSQL queries', 'queries']] : []),
    ['three calls that do nothing', 'nothing'],
  ].map(([name, calls]) => ({
    name: `CPU of a Fastify route with ${name}, debugging on with everything`,
    unit: 'times',
    contenders: { waitwise: () => routeCpu('everything', calls) },
    targets: [{ atMost: 1.25 }],
  })),
  ...Object.entries(loads).map(([load, measure]) => ({
    name: `debugging on without stacks, ${load}`,
    contenders: field({ waitwise: debugging(false), 'p-queue': makers['p-queue'] }, measure),
    targets: [{ against: ['p-queue'], speed: 1 }],
  })),
  {
    name: 'debugging on with stacks, one caller',
    contenders: field({ waitwise: debugging(true) }, (call) =>
      perOperation(10_000, async (count) => {
        for (let i = 0; i < count; i++) await call(i);
      }),
    ),
    targets: [{}],
  },
  ...Object.entries({ ms: 50, kB: 5 }).map(([unit, atMost]) => ({
    name: `a report on 100,000 waiters, ${unit === 'ms' ? 'time' : 'size'}`,
    unit,
    rounds: 1,
    contenders: { waitwise: async () => (await reportOnStall())[unit] },
    targets: [{ atMost }],
  })),
];
