// Drives a real primitive and a small reference model with the same random steps.
import FakeTimers from '@sinonjs/fake-timers';
import fc from 'fast-check';
import { expect } from 'vitest';
import { propertyRuns, settle, track } from './async-tools.js';

/** The callers of one run. The model says how each should have ended; `verify` compares. */
class Callers {
  all = [];
  constructor(clock) {
    this.clock = clock;
  }

  get pending() {
    return this.all.filter((caller) => caller.state === 'pending');
  }

  add(start, timeout, extra) {
    const controller = new AbortController();
    const id = this.all.length;
    const deadline = timeout === undefined ? Infinity : this.clock.now + timeout;
    const caller = { id, state: 'pending', controller, deadline, ...extra };
    this.all.push(caller);
    caller.real = track(start({ signal: controller.signal, timeout }, caller));
    return caller;
  }

  verify() {
    expect(this.all.map(({ real }) => real.state)).toEqual(this.all.map(({ state }) => state));
    for (const caller of this.all)
      if ('value' in caller) expect(caller.real.value).toEqual(caller.value);
  }
}

export const timeouts = fc.option(fc.integer({ min: 1, max: 8 }), { nil: undefined, freq: 2 });
export const step = (kind, fields = {}) =>
  fc.record({ kind: fc.constant(kind), pick: fc.nat(1000), ...fields });

/**
 * `create(config, callers, clock)` returns a handler for each kind of step, and:
 *   cancel(caller)  the model drops a caller that aborted or timed out
 *   advance()       the model serves whom it can
 *   check()         compares the model with the real thing
 */
export function checkModel(config, steps, create) {
  const anyStep = fc.oneof(
    ...steps,
    step('abort'),
    step('tick', { ms: fc.integer({ min: 1, max: 4 }) }),
  );
  const property = fc.asyncProperty(
    config,
    fc.array(anyStep, { maxLength: 60, size: 'max' }),
    async (settings, sequence) => {
      const clock = FakeTimers.install({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
      try {
        const callers = new Callers(clock);
        const model = create(settings, callers, clock);
        const cancel = (caller) => {
          if (caller.state !== 'pending') return;
          caller.state = 'rejected';
          model.cancel?.(caller);
        };
        const agree = async () => {
          model.advance();
          await settle();
          callers.verify();
          model.check();
        };
        const abort = (caller) => caller && (caller.controller.abort(), cancel(caller));
        for (const next of sequence) {
          if (next.kind === 'abort') abort(callers.pending[next.pick % callers.pending.length]);
          else if (next.kind !== 'tick') model[next.kind](next);
          for (let ms = 0; ms < (next.ms ?? 0); ms++) {
            clock.tick(1);
            for (const caller of callers.pending.filter(({ deadline }) => deadline <= clock.now)) {
              cancel(caller);
              model.expired?.();
            }
            await agree();
          }
          await agree();
        }
        // Every promise can still be settled, and nothing is left behind.
        while (callers.pending.length > 0) {
          abort(callers.pending[0]);
          await agree();
        }
        expect(clock.countTimers()).toBe(0);
      } finally {
        clock.uninstall();
      }
    },
  );
  return fc.assert(property, propertyRuns(100));
}

export const priorities = fc.option(fc.nat(3), { nil: undefined });
export const byPriority = (a, b) => (a.priority ?? -1) - (b.priority ?? -1);
