import fc from 'fast-check';
import { expect, test } from 'vitest';
import { KeyedRateLimiter, RateLimiter } from 'waitwise';
import { fakeClock, propertyRuns } from '../../support/async-tools.js';
import { checkModel, step } from '../../support/model.js';
import { ReferenceRate } from '../../support/reference-rate.js';

const spec = (unit, burst) =>
  fc.record({
    limit: fc.integer({ min: 3, max: 5 }),
    per: fc.integer({ min: 1, max: 12 }),
    unit: fc.constant(unit),
    burst,
  });
const noBurst = fc.constant(undefined);
const anyBurst = fc.option(fc.integer({ min: 3, max: 6 }), { nil: undefined, freq: 2 });
const weights = fc.oneof(
  fc.integer({ min: 1, max: 3 }),
  fc.record({ a: fc.nat(3), b: fc.nat(3) }, { requiredKeys: [] }),
);

test('windows and buckets with units follow their model, through settle and setRate', () => {
  const reserve = step('reserve', { weight: weights });
  const steps = [
    reserve,
    reserve,
    reserve,
    step('settle', { weight: fc.oneof(fc.nat(7), weights) }),
    step('setRate', { limit: fc.integer({ min: 3, max: 7 }) }),
  ];
  return checkModel(
    fc.tuple(spec('a', anyBurst), spec('b', anyBurst), spec(undefined, noBurst)),
    steps,
    (specs, callers, clock) => {
      const [real, model] = [new RateLimiter(specs), new ReferenceRate(specs, clock)];
      const started = [];
      return {
        reserve: ({ weight }) =>
          callers.add((options) => real.reserve({ ...options, weight }), undefined, { weight }),
        settle({ pick, weight }) {
          const caller = started[pick % started.length];
          caller?.real.value.settle(weight);
          if (caller) model.settle(caller.start, weight);
        },
        setRate({ pick, limit }) {
          const next = model.specs.with(pick % 3, { ...model.specs[pick % 3], limit });
          real.setRate(next);
          model.setRate(next);
        },
        advance() {
          for (const caller of callers.pending) {
            if (!model.fits(caller.weight)) break;
            started.push(
              Object.assign(caller, { state: 'fulfilled', start: model.take(caller.weight) }),
            );
          }
        },
        check() {
          const isFree = callers.pending.length === 0;
          expect([real.waiting, real.available, real.delayFor() === 0]).toEqual([
            callers.pending.length,
            isFree ? model.available : 0,
            isFree && model.fits(1),
          ]);
        },
      };
    },
  );
});

test('KeyedRateLimiter follows its model', () => {
  const fields = { key: fc.nat(2), weight: fc.integer({ min: 1, max: 3 }) };
  return checkModel(
    fc.tuple(spec(undefined, anyBurst), fc.constantFrom(Infinity, Infinity, 0, 2)),
    [step('acquire', fields), step('acquire', fields), step('try', fields)],
    ([rate, maxWaiting], callers, clock) => {
      const real = new KeyedRateLimiter(rate, { maxWaiting });
      const models = [0, 1, 2].map(() => new ReferenceRate([rate], clock));
      const isAwaited = (key) => callers.pending.some((caller) => caller.key === key);
      return {
        acquire({ key, weight }) {
          const before = callers.pending.filter((caller) => caller.key === key).length;
          const start = (options) => real.acquire(key, { ...options, weight });
          const caller = callers.add(start, undefined, { key, weight });
          const mustWait = before > 0 || !models[key].fits(weight);
          if (mustWait && before >= maxWaiting) caller.state = 'rejected';
        },
        try({ key, weight }) {
          const fits = !isAwaited(key) && models[key].fits(weight);
          expect(real.tryAcquire(key, { weight })).toBe(fits);
          if (fits) models[key].take(weight);
        },
        advance() {
          const blocked = new Set();
          for (const caller of callers.pending) {
            if (blocked.has(caller.key) || !models[caller.key].fits(caller.weight))
              blocked.add(caller.key);
            else
              Object.assign(caller, {
                state: 'fulfilled',
                start: models[caller.key].take(caller.weight),
              });
          }
        },
        check: () =>
          expect([real.size, real.waiting]).toEqual([
            models.filter((model, key) => isAwaited(key) || !model.fits(rate.burst ?? rate.limit))
              .length,
            callers.pending.length,
          ]),
      };
    },
  );
});

test('however late the refunds come, the true costs keep to the bucket', () => {
  const clock = fakeClock();
  const start = fc.record({
    gap: fc.oneof(fc.nat(1), fc.nat(1), fc.nat(60)),
    guess: fc.integer({ min: 1, max: 9 }),
    saved: fc.nat(9),
    after: fc.nat(90),
  });
  const starts = fc.array(start, { minLength: 150, maxLength: 200 });
  const property = fc.asyncProperty(fc.constantFrom(10, 400), starts, async (burst, plan) => {
    const limiter = new RateLimiter({ limit: 1, per: 2, burst });
    const started = [];
    for (const [n, { gap, guess, saved, after }] of plan.entries()) {
      clock.tick(gap);
      for (const { ticket, cost, dueAt } of started) if (dueAt === n) ticket.settle(cost);
      if (limiter.available < guess) continue;
      const ticket = await limiter.reserve({ weight: guess });
      started.push({
        ticket,
        at: clock.now,
        cost: Math.max(0, guess - saved),
        dueAt: n + 1 + after,
      });
    }
    let [debt, time] = [0, 0];
    for (const { at, cost } of started) {
      [debt, time] = [Math.max(0, debt - (at - time) / 2) + cost, at];
      expect(debt).toBeLessThanOrEqual(burst);
    }
  });
  return fc.assert(property, propertyRuns(60));
});
