/**
 * Runs a generator body in either mode. A step's error is thrown into the generator, so `try`,
 * `catch` and `finally` behave the same in both.
 *
 * A timeout or abort is thrown in once, and the call fails with it whatever the generator does
 * next. Later steps run unbounded, so that a `finally` can clean up.
 */
import { isOver, reasonOf, type CancelScope } from './cancel-scope.js';
import { bindContext } from './current-future.js';
import { Pending } from './pending.js';
import { asStep } from './step.js';

type Routine = Generator<unknown, unknown, unknown>;

export function isGenerator(value: unknown): value is Routine {
  return (value as Routine | undefined)?.[Symbol.toStringTag as never] === 'Generator';
}

export async function driveAsync(
  routine: Routine,
  signal: AbortSignal | undefined,
): Promise<unknown> {
  let turn = routine.next();
  while (!turn.done) {
    let result: unknown;
    try {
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
      if (scope !== undefined && isOver(scope)) throw reasonOf(scope);
      const { form, self, args } = asStep(turn.value);
      result = form.sync(self, args, scope, overlap);
      if (overlap && result instanceof Pending) {
        if (!result.isSettled) return suspend(routine, result, scope, handedOut ?? new Pending());
        result = result.read();
      }
    } catch (error) {
      if (scope !== undefined && isOver(scope)) return unwind(routine, error, overlap);
      turn = routine.throw(error);
      continue;
    }
    turn = routine.next(result);
  }
  return turn.value;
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
        if (!ok && scope !== undefined && isOver(scope)) return unwind(routine, outcome, true);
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

function unwind(routine: Routine, reason: unknown, overlap: boolean): Pending {
  const cleanUp = new Pending().follow(() =>
    driveSync(routine, routine.throw(reason), undefined, overlap),
  );
  if (cleanUp.isSettled) throw reason;
  const failed = new Pending();
  cleanUp.onSettle(() => failed.settle(false, reason));
  return failed;
}
