import fc from 'fast-check';
import { expect, test } from 'vitest';
import { KeyedRateLimiter, RateLimiter } from 'waitwise';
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
    spec(undefined, anyBurst),
    [step('acquire', fields), step('acquire', fields), step('try', fields)],
    (rate, callers, clock) => {
      const real = new KeyedRateLimiter(rate);
      const models = [0, 1, 2].map(() => new ReferenceRate([rate], clock));
      const isAwaited = (key) => callers.pending.some((caller) => caller.key === key);
      return {
        acquire: ({ key, weight }) =>
          callers.add((options) => real.acquire(key, { ...options, weight }), undefined, {
            key,
            weight,
          }),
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
          expect(real.size).toBe(
            models.filter((model, key) => isAwaited(key) || !model.fits(rate.burst ?? rate.limit))
              .length,
          ),
      };
    },
  );
});
