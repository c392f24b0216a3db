/** Tasks that end together. The group counts its body and its tasks, and settles when the last of them has. */
import { checkFunction, nameFrom, type NameOptions } from '../core/check.js';
import { CancelledError, ClosedError, warn } from '../core/errors.js';
import { builtin, isNode } from '../core/node.js';
import { observer, within, type Span } from '../core/observer.js';
import { attempt, noop, promiseFor, soon, type Resolvers } from '../core/promises.js';
import { markAsContext } from '../core/waiting/call-context.js';
import { CancelScope } from '../core/waiting/cancel-scope.js';
import { Fifo } from '../core/waiting/line.js';
import { paced } from '../core/waiting/time-slice.js';
import { beginWait, WAIT_KEYS, type WaitOptions } from '../core/waiting/wait-options.js';
import { Work } from '../core/waiting/work.js';
import { concurrencyIn } from '../mapping/start-mapping.js';
import { NO_ARGUMENTS, type LimitWaiter } from '../primitives/limits/limit-engine.js';
import { PermitPool } from '../primitives/semaphores/permit-pool.js';
import { EndedTasks } from './ended-tasks.js';
import { TaskState, type Task } from './task.js';

/** What the body of `taskGroup` gets, to start tasks that end before the group does. */
export interface TaskGroup {
  /** Aborts at the first failure, at `cancel`, and at the group's own abort or timeout. */
  readonly signal: AbortSignal;
  /**
   * Starts a task, at once if `concurrency` allows. If it fails, the group does, so its promise need not be
   * awaited. Cancelling it fails nothing. In a group that has finished, it rejects with `ClosedError`.
   */
  spawn<T>(this: void, fn: (signal: AbortSignal) => T, options?: NameOptions): Task<Awaited<T>>;
  /** Cancels every task and aborts `signal`. The group waits for the tasks, and then gives what its body does. */
  cancel(this: void, reason?: unknown): void;
}

export interface TaskGroupOptions extends NameOptions, WaitOptions {
  /** How many tasks may run at once. The body does not count. By default there is no bound. */
  concurrency?: number | undefined;
  /** Gets each failure after the first, unless the abort caused it. By default they are process warnings. */
  onError?: ((error: unknown) => unknown) | undefined;
}

class Group {
  readonly #line = new Fifo<LimitWaiter>();
  readonly #pool: PermitPool;
  readonly #options: TaskGroupOptions;
  readonly #scope: CancelScope;
  /**
   * Counts the body and the tasks. It is kept off the group's scope. There it would also count a call that a task
   * has given up on, which could hold the group for ever.
   */
  readonly #work = new Work();
  readonly #tasks = new Set<TaskState>();
  readonly #ended = new EndedTasks();
  /** The group's rejection. */
  #failure: { error: unknown; task?: TaskState | undefined } | undefined;
  /** Errors that have been reported. A body that awaits a failed task throws its error again. */
  readonly #known = new Set<unknown>();
  #phase: 'open' | 'cancelled' | 'finished' = 'open';

  constructor(options: TaskGroupOptions) {
    const name = nameFrom(options, [...WAIT_KEYS, 'concurrency', 'onError']);
    const concurrency = concurrencyIn(options);
    checkFunction('onError', options.onError ?? noop);
    beginWait(options);
    const { signal, timeout } = (this.#options = { ...options });
    const settings = { name, maxWaiting: Infinity };
    this.#pool = new PermitPool('TaskGroup', settings, concurrency, this.#line, {
      transient: true,
      isNested: true,
    });
    this.#scope = new CancelScope({ signal, timeout }, this.#pool.subject);
  }

  run(body: (group: TaskGroup) => unknown): Promise<unknown> {
    const [scope, { subject }] = [this.#scope, this.#pool];
    const caller: Resolvers = { resolve: noop, reject: noop };
    const result = promiseFor(caller);
    const group: TaskGroup = {
      signal: withManyListeners(markAsContext(scope.signal)),
      spawn: (fn, options) => this.#spawn(fn, options) as never,
      cancel: (reason = new CancelledError(`${subject} was cancelled`, subject)) =>
        this.#cancel(reason),
    };
    const span = observer?.hold(subject, { role: 'the body' }, this.#options.expected);
    scope.watch((error) => {
      if (this.#phase !== 'cancelled') this.#failure ??= { error };
    });
    // The first listener, so that the user's listeners find every signal of the group aborted.
    scope.signal.addEventListener('abort', this.#stopTasks);
    this.#count(
      () => within(span, () => this.#call(() => body(group))),
      (ok, outcome) => {
        span?.end();
        this.#work.onIdle = (): void => this.#finish(caller, ok, outcome);
      },
    );
    return paced(result);
  }

  #spawn(fn: (signal: AbortSignal) => unknown, options: NameOptions | undefined): Task<unknown> {
    const { subject } = this.#pool;
    const scope = new CancelScope();
    const state = new TaskState(scope, options?.name, `a task of ${subject}`, subject);
    if (this.#phase === 'finished') {
      const message = `${subject} has finished, so it can start no task. Spawn from its body or its tasks, before they end.`;
      return (state.end('rejected', new ClosedError(message, subject)), state.task);
    }
    if (this.#scope.poll()) this.#stopTask(state, this.#scope.reason);
    const signal = markAsContext(scope.signal);
    let waitForRoom: Span | undefined;
    const start = (): Promise<unknown> => {
      checkFunction('what is spawned', fn);
      const role = `task ${nameFrom(options) ?? fn.name}`.trim();
      const wait = { signal, expected: this.#options.expected };
      const run = (): Promise<unknown> => this.#call(() => fn(signal), state);
      const request = { fn: run, weight: 1, rank: 0, options: wait, standsIn: false, role };
      const outcome = this.#pool.call(request, undefined, NO_ARGUMENTS);
      if (this.#line.last?.purpose === request) waitForRoom = this.#line.last.span;
      return outcome;
    };
    this.#tasks.add(state);
    this.#count(start, (ok, outcome) => {
      this.#tasks.delete(state);
      if (!scope.isOver) this.#ended.add(signal);
      if (!ok) this.#fail(outcome, state);
      const wasStopped = isAbort(outcome, scope) && this.#failure?.task !== state;
      state.end(ok ? 'fulfilled' : wasStopped ? 'cancelled' : 'rejected', outcome, true);
    });
    waitForRoom?.handOut(state.task);
    return state.task;
  }

  /** It aborts the others before its place is free, so that no waiting task starts after a failure. */
  async #call(fn: () => unknown, task?: TaskState): Promise<unknown> {
    try {
      return await fn();
    } catch (error) {
      this.#fail(error, task);
      throw error;
    }
  }

  #count(start: () => Promise<unknown>, onEnd: (ok: boolean, outcome: unknown) => void): void {
    this.#work.begin();
    const outcome = attempt(start);
    const end = (ok: boolean, value: unknown): void => {
      onEnd(ok, value);
      // The task ends only after the handlers that its caller has chained to it, since those may spawn more tasks.
      soon(() => this.#work.end());
    };
    outcome.then(end.bind(undefined, true), end.bind(undefined, false));
  }

  #cancel(reason: unknown): void {
    if (this.#phase !== 'open' || this.#scope.poll()) return;
    this.#phase = 'cancelled';
    this.#scope.cancel(reason);
  }

  readonly #stopTasks = (): void => {
    const { reason } = this.#scope;
    for (const task of this.#tasks) this.#stopTask(task, reason);
    this.#ended.cancel(reason);
  };

  /** After a failure, a task's promise still follows its function. */
  #stopTask(task: TaskState, reason: unknown): void {
    if (this.#phase === 'cancelled') task.end('cancelled', reason, true);
    task.scope.cancel(reason);
  }

  #fail(error: unknown, task?: TaskState): void {
    const [scope, { subject }] = [this.#scope, this.#pool];
    if (isAbort(error, scope) || (task && isAbort(error, task.scope))) return;
    const isKnown = this.#known.has(error);
    this.#known.add(error);
    if (this.#failure === undefined && !task?.wasCancelled) {
      this.#failure = { error, task };
      return scope.cancel(error);
    }
    if (isKnown) return;
    const { onError = (later: unknown): void => warn(`another task of ${subject} failed`, later) } =
      this.#options;
    attempt(() => onError(error)).catch((thrown: unknown) =>
      warn(`onError of ${subject} threw`, thrown),
    );
  }

  #finish(caller: Resolvers, ok: boolean, outcome: unknown): void {
    this.#phase = 'finished';
    this.#scope.unwatch();
    this.#scope.signal.removeEventListener('abort', this.#stopTasks);
    if (this.#failure !== undefined) this.#scope.reject(caller, this.#failure.error);
    else (ok ? caller.resolve : caller.reject)(outcome);
  }
}

/** Node's own functions wrap the reason in an `AbortError`, and some give one without it. */
function isAbort(error: unknown, scope: CancelScope): boolean {
  if (!scope.isOver) return false;
  const { reason } = scope;
  const { name, cause = reason } = Object(error) as Partial<Error>;
  return error === reason || (name === 'AbortError' && cause === reason);
}

/** Every task may listen to the group's signal, which Node would take for a leak. */
function withManyListeners(signal: AbortSignal): AbortSignal {
  try {
    if (isNode()) builtin('events').setMaxListeners(Infinity, signal);
  } catch {
    // It is a signal of jsdom, which gives no such warning.
  }
  return signal;
}

/**
 * Runs `body`, and settles only when it and every task that was spawned have. The first failure aborts
 * the rest, and is the rejection. An abort or timeout also waits for them, so tasks should heed their signal.
 */
export function taskGroup<T>(
  body: (group: TaskGroup) => T,
  options: TaskGroupOptions = {},
): Promise<Awaited<T>> {
  return attempt(() => {
    checkFunction('body', body);
    return new Group(options).run(body) as Promise<Awaited<T>>;
  });
}
