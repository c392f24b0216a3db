/** An async generator does its work after its function has returned, so the limit must follow it. */
import { isAsyncGenerator, stepsOf, type Steps } from '../../core/functions/generators.js';
import { noop } from '../../core/promises.js';
import { NO_ARGUMENTS, type LimitEngine, type LimitRequest } from './limit-engine.js';

/** Runs `steps` under the limit, from the first `next` to the end. */
export async function* underLimit(
  steps: Steps,
  engine: LimitEngine,
  request: LimitRequest,
): AsyncGenerator {
  let release = noop;
  let held: Promise<unknown> | undefined;
  const begin: Steps['next'] = () =>
    new Promise((resolve, reject) => {
      const fn = (): Promise<void> => {
        resolve(steps.next());
        return new Promise((done) => (release = done));
      };
      held = engine
        .call({ ...request, fn, isOpenEnded: true, slot: undefined }, undefined, NO_ARGUMENTS)
        .catch(reject);
    });
  const next: Steps['next'] = (value) => (held === undefined ? begin() : steps.next(value));
  try {
    return yield* { [Symbol.asyncIterator]: () => ({ ...steps, next }) };
  } finally {
    release();
    await held;
  }
}

/** What a semaphore passes on when a function has returned `result` without a promise. */
export function stillLimited(result: unknown, engine: LimitEngine, request: LimitRequest): unknown {
  return isAsyncGenerator(result) ? underLimit(stepsOf(result), engine, request) : result;
}
