// Buckets, units and settling. Most rates here are so slow that the real clock plays no part.
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { ProcessingQueue } from 'waitwise';
import { RedisRateLimiter } from 'waitwise/redis';
import * as firstRelease from '../fixtures/first-release/redis.js';
import * as secondRelease from '../fixtures/second-release/redis.js';
import { fakeClock, propertyRuns, range, track } from '../support/async-tools.js';
import { ownRedis } from '../support/own-redis.js';
import { hasRedis } from '../support/redis-server.js';
import { eventually } from '../support/redis-topologies.js';
import { ReferenceRate } from '../support/reference-rate.js';

const YEAR = 365 * 86_400_000;
const KINDS = {
  window: { limit: 100, per: YEAR },
  bucket: { limit: 1, per: YEAR, burst: 100 },
};
const inRedis = (key, part) => `waitwise:v1:{${key}}:rate:${part}`;

/** Checks that exactly `room` is left, and uses it up. */
async function expectRoom(limiter, room, inUnits = (weight) => weight) {
  const fits = (amount) => limiter.tryAcquire({ weight: inUnits(amount) });
  expect([await fits(room + 1), room === 0 || (await fits(room))]).toEqual([false, true]);
}

describe.skipIf(!hasRedis).each(['ioredis', 'node-redis'])('with %s', (library) => {
  const { connect, newKey, command, viaProxy } = ownRedis(library);
  const pair = async (rate, key = newKey()) => [
    new RedisRateLimiter((await connect()).client, key, rate),
    new RedisRateLimiter((await connect()).client, key, rate),
    key,
  ];

  test('two clients follow the model of a local rate, through settle and setRate', async () => {
    const clients = [(await connect()).client, (await connect()).client];
    const spec = (unit) =>
      fc.record({
        limit: fc.integer({ min: 8, max: 20 }),
        per: fc.constant(YEAR),
        unit: fc.constant(unit),
        burst: fc.constantFrom(undefined, 8, 15),
      });
    const weight = fc.oneof(
      fc.integer({ min: 1, max: 3 }),
      fc.record({ a: fc.nat(5), 'b |=,': fc.nat(5) }, { requiredKeys: [] }),
    );
    const step = fc.record({
      kind: fc.constantFrom('reserve', 'reserve', 'settle', 'settle', 'setRate'),
      by: fc.nat(1),
      pick: fc.nat(99),
      weight,
    });
    const steps = fc.array(step, { minLength: 20, maxLength: 28 });
    const specs = fc.tuple(spec('a'), spec('b |=,'), spec(undefined));
    const property = fc.asyncProperty(specs, steps, async (rate, plan) => {
      const key = newKey();
      const limiters = clients.map((client) => new RedisRateLimiter(client, key, rate));
      const [model, started] = [new ReferenceRate(rate, { now: 0 }), []];
      for (const { kind, by, pick, weight: amount } of plan) {
        if (kind === 'setRate') {
          model.setRate(
            model.specs.with(pick % 3, { ...model.specs[pick % 3], limit: 8 + (pick % 12) }),
          );
          for (const limiter of limiters) limiter.setRate(model.specs);
        } else if (kind === 'settle' && started.length > 0) {
          const { ticket, start } = started[pick % started.length];
          await ticket.settle(amount);
          model.settle(start, amount);
        } else if (model.fits(amount)) {
          const ticket = await limiters[by].reserve({ weight: amount, timeout: 5000 });
          started.push({ ticket, start: model.take(amount) });
        } else expect(await limiters[by].tryAcquire({ weight: amount })).toBe(false);
      }
    });
    await fc.assert(property, propertyRuns(25));
  });

  describe.each(Object.entries(KINDS))('a %s', (_, rate) => {
    test("has the client's settle before its next call, though nobody awaits it", async () => {
      const [limiter] = await pair(rate);
      const ticket = await limiter.reserve({ weight: 100 });
      void ticket.settle(10);
      void ticket.settle(30);
      await expectRoom(limiter, 70);
    });

    test('wakes a waiter elsewhere with a refund, without waiting for its poll', async () => {
      const [here, there, key] = await pair(rate);
      const ticket = await here.reserve({ weight: 100 });
      await ticket.settle(99);
      // From here on the waiter cannot poll, and can only be told.
      fakeClock();
      const waiter = there.acquire({ weight: 50 });
      const listeners = async () => {
        const fields = await command('HKEYS', inRedis(key, 'line'));
        const channel = fields.find((field) => field.includes(' ')).split(' ')[1];
        return (await command('PUBSUB', 'NUMSUB', channel))[1];
      };
      await eventually(async () => expect(await listeners()).toBe(1));
      await there.tryAcquire();
      await ticket.settle(50);
      await waiter;
      await expectRoom(here, 0);
    });

    test('gives one refund for a settle whose reply is lost', async () => {
      const { proxy, client } = await viaProxy();
      const limiter = new RedisRateLimiter(client, newKey(), rate);
      await limiter.acquire({ weight: 50 });
      const ticket = await limiter.reserve({ weight: 50 });
      proxy.losesNextReply = true;
      await ticket.settle(30);
      await limiter.acquire();
      await expectRoom(limiter, 19);
    });

    test('gives one refund for a settle that is delivered again, however late', async () => {
      const { client } = await connect();
      const key = newKey();
      const limiter = new RedisRateLimiter(client, key, rate);
      await limiter.acquire({ weight: 50 });
      const ticket = await limiter.reserve({ weight: 50 });
      const method = library === 'ioredis' ? 'evalsha' : 'evalSha';
      const send = vi.spyOn(client, method);
      await ticket.settle(30);
      const [call] = send.mock.calls;
      await client[method](...call);
      // Redis forgets its id at its deadline. That is simulated by moving the deadline into the past.
      await command('DEL', inRedis(key, 'settled'));
      await client[method](...JSON.parse(JSON.stringify(call).replace(/ \d+ calls=/, ' 1 calls=')));
      await expectRoom(limiter, 20);
    });

    test('gets a settle that was made during an outage', async () => {
      const { proxy, client } = await viaProxy();
      const [port, key] = [proxy.targetPort, newKey()];
      const ticket = await new RedisRateLimiter(client, key, rate).reserve({ weight: 100 });
      const [there] = await pair(rate, key);
      Object.assign(proxy, { targetPort: 1 }).dropConnections();
      await ticket.settle(40);
      const waiter = track(there.acquire({ weight: 60 }));
      proxy.targetPort = port;
      expect((await waiter.done).state).toBe('fulfilled');
      await expectRoom(there, 0);
    });

    test.each([
      ['first', firstRelease],
      ['second', secondRelease],
    ])('shares its starts with a client of the %s release', async (_release, earlier) => {
      const [limiter, , key] = await pair([rate, { limit: 1000, per: YEAR, weighted: false }]);
      const old = new earlier.RedisRateLimiter((await connect()).client, key, KINDS.window);
      await old.acquire({ weight: 10 });
      const ticket = await limiter.reserve({ weight: 30 });
      await ticket.settle(5);
      await old.acquire({ weight: 20 });
      // The old client knows only the guess.
      expect(await old.tryAcquire({ weight: 41 })).toBe(false);
      await expectRoom(limiter, 65);
      const waits = [limiter, old].map((one) =>
        one.acquire({ timeout: 200 }).catch(({ code }) => code),
      );
      expect(await Promise.all(waits)).toEqual(['TIMEOUT', 'TIMEOUT']);
    });
  });

  test('two buckets with one per each refill at their own rate', async () => {
    const buckets = [
      { limit: 1, per: YEAR, burst: 6 },
      { limit: 1e13, per: YEAR, burst: 2 },
    ];
    for (const rate of [buckets, buckets.toReversed()]) {
      const [limiter] = await pair(rate);
      for (const _ of range(6)) await limiter.acquire({ timeout: 5000 });
      await expect(limiter.acquire({ timeout: 100 })).rejects.toThrow('timed out');
    }
  });

  test.each(Object.keys(KINDS).flatMap((from) => Object.keys(KINDS).map((to) => [from, to])))(
    'a settled cost still counts after setRate from a %s to another %s',
    async (from, to) => {
      const [limiter] = await pair(KINDS[from]);
      await (await limiter.reserve()).settle(70);
      // By now the log has dropped a start that only a bucket counts.
      await sleep(260);
      expect(await limiter.tryAcquire({ weight: 100 })).toBe(false);
      limiter.setRate({ ...KINDS[to], per: 2 * YEAR });
      await expectRoom(limiter, 30);
    },
  );

  test('a waiter that has gone holds nobody up for long, however long its wait was', async () => {
    const [limiter, , key] = await pair(KINDS.bucket);
    const ticket = await limiter.reserve({ weight: 100 });
    const { client, destroy } = await connect();
    const gone = track(new RedisRateLimiter(client, key, KINDS.bucket).acquire({ weight: 100 }));
    await eventually(async () => expect(await command('HLEN', inRedis(key, 'line'))).toBe(3));
    destroy();
    await Promise.all([gone.done, ticket.settle(0)]);
    await expect(limiter.acquire({ timeout: 20_000 })).resolves.toBeUndefined();
  });

  test('a bucket gives its burst at once, and then keeps its rate', async () => {
    const limiters = (await pair({ limit: 100, per: 1000, burst: 10 })).slice(0, 2);
    const from = performance.now();
    const starts = await Promise.all(
      range(40).map((n) => limiters[n % 2].run(() => performance.now() - from)),
    );
    starts
      .toSorted((a, b) => a - b)
      .forEach((at, n) => expect(at).toBeGreaterThanOrEqual((n - 9) * 10));
  });

  test('a refund that comes after the bucket has refilled lets nothing more start', async () => {
    const [limiter] = await pair({ limit: 100, per: 50, burst: 100 });
    const ticket = await limiter.reserve({ weight: 100 });
    await limiter.acquire({ weight: 100 });
    limiter.setRate({ limit: 1, per: YEAR, burst: 100 });
    await ticket.settle(0);
    expect(await limiter.tryAcquire({ weight: 100 })).toBe(false);
  });

  test("a bucket's keys stay small, follow the documented layout, and expire", async () => {
    const [limiter, , key] = await pair({ limit: 1, per: 3_600_000, burst: 1e6, unit: 'in put' });
    for (const _ of range(1500)) await limiter.acquire({ weight: { 'in put': 2 } });
    const ticket = await limiter.reserve({ weight: { 'in put': 7 } });
    expect((await command('ZRANGE', inRedis(key, 'log'), -1, -1))[0]).toMatch(
      /^\d+ \d+ 1 [\w-]+:\d+\|unit:in%0020put=7$/,
    );
    await sleep(300);
    await ticket.settle({ 'in put': 0 });
    const [name, meter] = await command('HGETALL', inRedis(key, 'meters'));
    expect([name, await command('ZCARD', inRedis(key, 'log'))]).toEqual([
      'bucket unit:in%0020put 3600000',
      0,
    ]);
    expect(meter).toMatch(/^1 \d+ \d+ \d+( \d+ [\d.e-]+){1,150}$/);
    for (const part of ['line', 'meters', 'settled'])
      expect(await command('PTTL', inRedis(key, part))).toBeGreaterThan(0);
    await expectRoom(limiter, 997_000, (amount) => ({ 'in put': amount }));
  });

  test('a queue settles each job once, and a bad settle throws at once', async () => {
    const [rate] = await pair({ ...KINDS.window, unit: 'tokens' });
    const paid = vi.fn((unit, job) => job.settle({ [unit]: 10 }));
    const queue = new ProcessingQueue(paid, { rate, retry: { attempts: 3, delay: 0 } });
    onTestFinished(() => queue.close({ cancel: true }));
    await Promise.all(range(4).map(() => queue.add('tokens', { weight: { tokens: 60 } })));
    await expect(queue.add('tokns', { weight: { tokens: 1 } })).rejects.toThrow('has no unit');
    expect(paid).toHaveBeenCalledTimes(5);
    await expectRoom(rate, 59, (tokens) => ({ tokens }));
  });
});
