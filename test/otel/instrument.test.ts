// With the real SDK, read through its Prometheus exporter.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promiseHooks } from 'node:v8';
import { metrics } from '@opentelemetry/api';
import { PrometheusExporter } from '@opentelemetry/exporter-prometheus';
import { MeterProvider } from '@opentelemetry/sdk-metrics';
import { expect, onTestFinished, test, vi } from 'vitest';
import * as ww from 'waitwise';
import { snapshot } from 'waitwise/debug';
import { instrument } from 'waitwise/otel';
import { collectGarbage, manual, range, settle, track } from '../support/async-tools.js';
import { root } from '../support/child.js';
import { observe } from '../support/observe.js';
import { freePort } from '../support/redis-server.js';

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

async function instrumented(
  start = (provider) => instrument({ meter: provider.getMeter('test') }),
) {
  const port = await freePort();
  const exporter = new PrometheusExporter({ host: '127.0.0.1', port, preventServerStart: true });
  const provider = new MeterProvider({ readers: [exporter] });
  await exporter.startServer();
  const stop = start(provider);
  onTestFinished(() => (stop(), provider.shutdown()));
  const text = async () => (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
  /** The values of one primitive, by metric and last label. */
  async function scrape(name) {
    const lines = (await text())
      .split('\n')
      .filter((line) => line.includes(`name="${name}"`) && !line.includes('_bucket'));
    const keyOf = (line) =>
      [/^waitwise_(\w+)/, /(?:outcome|event)="(\w+)"/]
        .flatMap((part) => part.exec(line)?.[1] ?? [])
        .join(' ');
    return Object.fromEntries(lines.map((line) => [keyOf(line), Number(line.split(' ').at(-1))]));
  }
  return { scrape, text, stop, provider };
}

test('a primitive shows its load and times, also one that was in use before, with no promise hook', async () => {
  const [db, idle, work] = [
    new ww.Semaphore(2, { name: 'db' }),
    new ww.Semaphore(7, { name: 'idle' }),
    manual(),
  ];
  const hooks = vi.spyOn(promiseHooks, 'createHook');
  onTestFinished(() => hooks.mockRestore());
  range(3).forEach(db.wrap(work.fn));
  const { scrape } = await instrumented();
  const last = db.acquire();
  await sleep(30);
  const before = await scrape('db');
  expect(before).toMatchObject({
    primitive_holding: 2,
    primitive_waiting: 2,
    primitive_capacity: 2,
  });
  expect(before.primitive_oldest_holder_age).toBeGreaterThan(0.02);
  for (const n of range(3)) await work.finish(n);
  (await last).release();
  await db.run(() => {});
  const after = await scrape('db');
  // The times of those that began earlier are unknown, and so are left out.
  expect(after).toMatchObject({
    primitive_holding: 0,
    primitive_waiting: 0,
    primitive_oldest_holder_age: 0,
    primitive_wait_duration_count: 2,
    primitive_hold_duration_count: 3,
  });
  expect([
    after.primitive_wait_duration_sum > 0.02,
    after.primitive_wait_duration_sum < 20,
  ]).toEqual([true, true]);
  expect([(await scrape('idle')).primitive_capacity, hooks.mock.calls, snapshot().enabled]).toEqual(
    [idle.capacity, [], false],
  );
});

test('jobs are counted by outcome, and debug events by kind, until it is stopped', async () => {
  const { scrape, stop } = await instrumented();
  const daemon = observe({ stallAfter: 20 });
  const queue = new ww.ProcessingQueue((ok) => ok || Promise.reject(), {
    name: 'jobs',
    retry: { attempts: 2, delay: 0 },
  });
  await Promise.allSettled([true, true, false].map((ok) => queue.add(ok)));
  queue.pause();
  track(queue.add(true));
  await vi.waitFor(
    () => expect(daemon.events.map(({ event }) => event)).toContain('stall'),
    10_000,
  );
  daemon.stop();
  queue.clear();
  const expected = {
    'queue_jobs_total completed': 2,
    'queue_jobs_total failed': 1,
    'queue_jobs_total retried': 1,
    'queue_jobs_total cancelled': 1,
    'debug_events_total stall': 1,
  };
  expect(await scrape('jobs')).toMatchObject(expected);
  stop();
  queue.resume();
  await queue.add(true);
  expect(await scrape('jobs')).toMatchObject(expected);
});

test('keys, unnamed primitives and made-up names add no labels without bound', async () => {
  const { scrape, text } = await instrumented();
  const [hosts, work] = [new ww.KeyedSemaphore(3, { name: 'hosts' }), manual()];
  range(500).forEach((n) => hosts.run(`secret${n}`, work.fn));
  expect(await scrape('hosts')).toMatchObject({ primitive_holding: 500, primitive_capacity: 3 });
  work.calls.forEach((call) => call.resolve());
  await Promise.all(
    range(1000).flatMap((n) => [
      new ww.Mutex().run(settle),
      new ww.Mutex({ name: `user ${n}` }).run(settle),
    ]),
  );
  const all = await text();
  expect(all.match(/^waitwise_primitive_holding/gm).length).toBeLessThan(210);
  expect([
    all.includes('secret'),
    all.includes('name="_OTHER"'),
    (await scrape('hosts')).primitive_holding,
  ]).toEqual([false, true, 0]);
});

test('the alert rules in the docs name metrics that exist', async () => {
  const { text } = await instrumented();
  await new ww.Mutex({ name: 'rules' }).run(() => {});
  const rules = /```yaml(.*?)```/s.exec(readFileSync(join(root, 'docs/metrics.md'), 'utf8'))[1];
  const [names, all] = [rules.match(/waitwise_\w+/g), await text()];
  expect(names.length).toBeGreaterThan(3);
  expect(names.filter((name) => !new RegExp(`${name}[{=]`).test(all))).toEqual([]);
});

test('waits are counted by outcome', async () => {
  const { scrape } = await instrumented();
  const mutex = new ww.Mutex({ name: 'db' });
  const queue = new ww.ProcessingQueue(manual().fn, { name: 'jobs', maxSize: 4 });
  const permit = await mutex.acquire();
  track(queue.add());
  for (const wait of [
    (options) => mutex.run(() => {}, options),
    (options) => queue.add(1, options),
  ]) {
    const controller = new AbortController();
    const ways = [
      { timeout: 1 },
      { signal: AbortSignal.timeout(1) },
      { signal: controller.signal },
    ];
    const failing = Promise.allSettled(ways.map(wait));
    track(wait({}));
    if (queue.size > 0) track(wait({}));
    controller.abort();
    await failing;
  }
  permit.release();
  queue.clear();
  await settle();
  const counts = (granted, refused) => ({
    'primitive_waits_total granted': granted,
    'primitive_waits_total timed_out': 2,
    'primitive_waits_total aborted': 1,
    ...(refused && { 'primitive_waits_total refused': refused }),
  });
  expect([await scrape('db'), await scrape('jobs')]).toMatchObject([counts(2), counts(1, 2)]);
});

test('the callers that maxWaiting turns away count as refused, for all keys together', async () => {
  const { scrape } = await instrumented();
  const keyed = new ww.KeyedSemaphore(0, { name: 'tenants', maxWaiting: 0 });
  await Promise.allSettled(range(3).map((key) => keyed.run(key, () => {})));
  expect(await scrape('tenants')).toMatchObject({ 'primitive_waits_total refused': 3 });
});

const LOAD = ['waiting', 'holding', 'capacity', 'oldest_holder_age'];
const loadIn = (values) => LOAD.map((metric) => values[`primitive_${metric}`]);

test('the load falls to 0 at a stop, and comes back with the next start', async () => {
  const { scrape, stop, provider } = await instrumented();
  const [mutex, work] = [new ww.Mutex({ name: 'stopped' }), manual()];
  range(2).forEach(mutex.wrap(work.fn));
  const busy = [1, 1, 1, expect.any(Number)];
  expect(loadIn(await scrape('stopped'))).toEqual(busy);
  stop();
  expect(loadIn(await scrape('stopped'))).toEqual([0, 0, 0, 0]);
  onTestFinished(instrument({ meter: provider.getMeter('test') }));
  expect(loadIn(await scrape('stopped'))).toEqual(busy);
  for (const n of range(2)) await work.finish(n);
  expect(loadIn(await scrape('stopped'))).toEqual([0, 0, 1, 0]);
});

test('the load of a collected primitive falls to 0, also of one that was found late', async () => {
  const work = manual();
  const done = ww.map([1, 2], work.fn, { name: 'early' }).then(() => {});
  await settle();
  const { scrape } = await instrumented();
  globalThis.kept = new ww.Mutex({ name: 'dropped' });
  globalThis.kept.tryAcquire();
  const holding = async () =>
    [await scrape('early'), await scrape('dropped')].map((one) => one.primitive_holding);
  expect(await holding()).toEqual([2, 1]);
  for (const call of work.calls.splice(0)) call.resolve();
  await done;
  const reference = new WeakRef(globalThis.kept);
  globalThis.kept = undefined;
  await collectGarbage(() => reference.deref() === undefined);
  expect([await holding(), loadIn(await scrape('dropped'))]).toEqual([
    [0, 0],
    [0, 0, 0, 0],
  ]);
});

test('two calls with one meter count once, until both have stopped', async () => {
  const { scrape, stop, provider } = await instrumented();
  onTestFinished(instrument({ meter: provider.getMeter('test') }));
  const run = new ww.Mutex({ name: 'twice' }).wrap(() => {});
  await run();
  stop();
  stop();
  await run();
  expect(await scrape('twice')).toMatchObject({ 'primitive_waits_total granted': 2 });
});

test('it reports to a global provider that is set later', async () => {
  const { scrape, provider } = await instrumented(() => instrument());
  using _permit = new ww.Mutex({ name: 'patient' }).tryAcquire();
  metrics.setGlobalMeterProvider(provider);
  onTestFinished(() => metrics.disable());
  await vi.waitFor(async () => expect((await scrape('patient')).primitive_holding).toBe(1), 10_000);
});

test('a meter that was taken before any provider gets a warning', () => {
  const warning = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warning.mockRestore());
  instrument({ meter: metrics.getMeter('early') })();
  expect(warning.mock.calls[0][0]).toContain('records nothing');
});

test('a bad meter is named', () => {
  expect(() => instrument({ meter: {} })).toThrow('meter.createHistogram must be a function');
});
