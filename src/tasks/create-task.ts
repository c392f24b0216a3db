import { checkFunction, nameFrom, type NameOptions } from '../core/check.js';
import { CancelledError } from '../core/errors.js';
import { observer, Subject, within } from '../core/observer.js';
import { attempt, noop, promiseFor, type Resolvers } from '../core/promises.js';
import { markAsContext } from '../core/waiting/call-context.js';
import {
  cancelOn,
  checkWaitOptions,
  WAIT_KEYS,
  type WaitOptions,
} from '../core/waiting/cancellation.js';

export type TaskStatus = 'running' | 'fulfilled' | 'rejected' | 'cancelled';

/** A promise of work that has started, and can be cancelled. */
export interface Task<Result> extends Promise<Result> {
  /** The name that was given, for errors and the debug log. */
  readonly name: string | undefined;
  /** How it has ended, if it has. */
  readonly status: TaskStatus;
  /** Rejects the task at once and aborts its signal. Does nothing once the task has ended. */
  cancel(reason?: unknown): void;
}

/** Starts `fn` at once, as a promise that can be cancelled and that shows in snapshots. */
export function createTask<Result>(
  fn: (signal: AbortSignal) => Result,
  options: NameOptions & WaitOptions = {},
): Task<Awaited<Result>> {
  checkFunction('fn', fn);
  const name = nameFrom(options, [...WAIT_KEYS]);
  checkWaitOptions(options);

  let status: TaskStatus = 'running';
  const subject = new Subject(
    'Task',
    name,
    () => ({ status, holding: status === 'running' ? 1 : 0 }),
    { transient: true, fn },
  );
  const controller = new AbortController();
  const resolvers: Resolvers = { resolve: noop, reject: noop };
  const promise = promiseFor(resolvers);

  function end(as: TaskStatus, outcome: unknown): boolean {
    if (status !== 'running') return false;
    status = as;
    cancellation?.stop();
    (as === 'fulfilled' ? resolvers.resolve : resolvers.reject)(outcome);
    return true;
  }

  function cancel(reason: unknown = new CancelledError(`${subject} was cancelled`, subject)): void {
    // Whoever cancels a task knows how it ended, and need not await it.
    if (status === 'running') promise.catch(noop);
    stop(reason);
  }

  function stop(reason: unknown): void {
    if (end('cancelled', reason)) controller.abort(reason);
  }

  // A timeout is nobody's act, so it is a failure like any other.
  const giveUp = (reason: unknown): void => (options.signal?.aborted ? cancel : stop)(reason);
  const cancellation = cancelOn({ cancel: giveUp }, options, subject);
  if (!cancellation?.poll()) {
    const span = observer?.hold(subject);
    void attempt(() => within(span, () => fn(markAsContext(controller.signal))))
      .then(end.bind(undefined, 'fulfilled'), end.bind(undefined, 'rejected'))
      .then(() => span?.end());
  }
  return Object.defineProperties(promise, {
    name: { value: name },
    status: { get: () => status },
    cancel: { value: cancel },
  }) as Task<Awaited<Result>>;
}
