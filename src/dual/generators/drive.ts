/**
 * Runs a generator body in either mode. A step's error is thrown into the generator, so `try`,
 * `catch` and `finally` behave the same in both.
 *
 * A timeout, an abort or an error that only sync mode causes is thrown in once, and the call fails with it
 * whatever the generator does next. Later steps run unbounded, so that a `finally` can clean up. An async caller does not wait
 * for those. A sync caller waits for a second, and the rest then runs in async mode.
 */
import { realNow } from '../../core/clock.js';
import { noop, soon } from '../../core/promises.js';
import { TimeSlice } from '../../core/waiting/time-slice.js';
import type { CancelScope } from '../../core/waiting/cancel-scope.js';
import { bindContext } from '../base/current-future.js';
import { Pending } from '../base/pending.js';
import { isOverflow, isSyncOnly } from '../base/sync-only.js';
import { asStep } from './step.js';

type Routine = Generator<unknown, unknown, unknown>;

export const CLEAN_UP_MS = 1000;

export function isGenerator(value: unknown): value is Routine {
  return (value as Routine | undefined)?.[Symbol.toStringTag as never] === 'Generator';
}

export async function driveAsync(
  routine: Routine,
  signal: AbortSignal | undefined,
  turn: IteratorResult<unknown> = routine.next(),
): Promise<unknown> {
  let slice: TimeSlice | undefined;
  while (!turn.done) {
    let result: unknown;
    try {
      const loopTurn = slice?.step();
      slice ??= new TimeSlice();
      if (loopTurn !== undefined) await loopTurn;
      signal?.throwIfAborted();
      const { form, self, args } = asStep(turn.value);
      result = await form.async(self, args, signal);
    } catch (error) {
      if (signal?.aborted) signal = undefined;
      turn = routine.throw(error);
      continue;
    }
    turn = routine.next(result);
  }
  return turn.value;
}

export function driveSync(
  routine: Routine,
  turn: IteratorResult<unknown>,
  scope: CancelScope | undefined,
  overlap: boolean,
  /** The result that an earlier, suspended, run of this generator has handed out. */
  handedOut?: Pending,
): unknown {
  while (!turn.done) {
    let result: unknown;
    try {
      if (scope?.isOver) throw scope.reason;
      const { form, self, args } = asStep(turn.value);
      result = form.sync(self, args, scope, overlap);
      if (overlap && result instanceof Pending) {
        if (!result.isSettled) return suspend(routine, result, scope, handedOut ?? new Pending());
        result = result.read();
      }
    } catch (error) {
      if (endsCall(error, scope)) return unwind(routine, error, overlap);
      turn = routine.throw(error);
      continue;
    }
    turn = routine.next(result);
  }
  return turn.value;
}

function endsCall(error: unknown, scope: CancelScope | undefined): boolean {
  return scope?.isOver || isSyncOnly(error) || isOverflow(error);
}

function suspend(
  routine: Routine,
  step: Pending,
  scope: CancelScope | undefined,
  result: Pending,
): Pending {
  step.onSettle(
    bindContext((ok: boolean, outcome: unknown) => {
      result.follow(() => {
        if (!ok && endsCall(outcome, scope)) return unwind(routine, outcome, true);
        return driveSync(
          routine,
          ok ? routine.next(outcome) : routine.throw(outcome),
          scope,
          true,
          result,
        );
      });
    }),
  );
  return result;
}

/** Seems to end once its time is up, as it may have caught the timeout and be going on for ever. */
function forCleanUp(routine: Routine): Routine {
  const until = realNow() + CLEAN_UP_MS;
  const inTime = (turn: IteratorResult<unknown>): IteratorResult<unknown> => {
    if (turn.done || realNow() < until) return turn;
    soon(() => driveAsync(routine, undefined, turn).catch(noop));
    return { done: true, value: undefined };
  };
  return {
    next: (value: unknown) => inTime(routine.next(value)),
    throw: (error: unknown) => inTime(routine.throw(error)),
  } as Routine;
}

function unwind(interrupted: Routine, reason: unknown, overlap: boolean): Pending {
  const routine = forCleanUp(interrupted);
  const cleanUp = new Pending().follow(() =>
    driveSync(routine, routine.throw(reason), undefined, overlap),
  );
  if (cleanUp.isSettled) throw reason;
  const failed = new Pending();
  cleanUp.onSettle(() => failed.settle(false, reason));
  return failed;
}
