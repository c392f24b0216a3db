/** Tasks that end together. The group counts its body and its tasks, and settles when the last of them has. */
import { checkFunction, checkLimit, nameFrom, type NameOptions } from '../core/check.js';
import { ClosedError, warn } from '../core/errors.js';
import { observer, unseen, within } from '../core/observer.js';
import { attempt, noop, promiseFor, soon, type Resolvers } from '../core/promises.js';
import { markAsContext } from '../core/waiting/call-context.js';
import {
  beginWait,
  cancelOn,
  WAIT_KEYS,
  type Cancellation,
  type WaitOptions,
} from '../core/waiting/cancellation.js';
import { NO_ARGUMENTS } from '../primitives/limits/limit-engine.js';
import { PermitPool } from '../primitives/semaphores/permit-pool.js';

/** What the body of `taskGroup` gets, to start tasks that end before the group does. */
export interface TaskGroup {
  /** Aborts at the first failure, and at the group's own abort or timeout. */
  readonly signal: AbortSignal;
  /**
   * Starts a task, at once if `concurrency` allows. If it fails, the group does, so its promise need not be
   * awaited. In a group that has finished, it rejects with `ClosedError`.
   */
  spawn<T>(this: void, fn: (signal: AbortSignal) => T, options?: NameOptions): Promise<Awaited<T>>;
}

export interface TaskGroupOptions extends NameOptions, WaitOptions {
  /** How many tasks may run at once. The body does not count. By default there is no bound. */
  concurrency?: number | undefined;
  /** Gets each failure after the first, unless the abort caused it. By default they are process warnings. */
  onError?: ((error: unknown) => unknown) | undefined;
}

class Group {
  readonly #pool: PermitPool;
  readonly #options: TaskGroupOptions;
  readonly #controller = new AbortController();
  readonly #signal = markAsContext(this.#controller.signal);
  readonly #result: Resolvers = { resolve: noop, reject: noop };
  /** In order. The first is the group's rejection. A body that awaits a failed task throws its error again. */
  readonly #failures = new Set<unknown>();
  #cancellation: Cancellation | undefined;
  #value: unknown;
  #unsettled = 0;
  #isFinished = false;

  constructor(options: TaskGroupOptions) {
    const name = nameFrom(options, [...WAIT_KEYS, 'concurrency', 'onError']);
    const concurrency = checkLimit('concurrency', options.concurrency ?? Infinity, 1);
    checkFunction('onError', options.onError ?? noop);
    beginWait(options);
    this.#options = { ...options };
    this.#pool = new PermitPool('TaskGroup', name, concurrency, undefined, {
      transient: true,
      isNested: true,
    });
  }

  run(body: (group: TaskGroup) => unknown): Promise<unknown> {
    const { subject } = this.#pool;
    const result = promiseFor(this.#result);
    const group: TaskGroup = {
      signal: this.#signal,
      spawn: (fn, options) => this.#spawn(fn, options) as never,
    };
    const span = observer?.hold(subject, { role: 'the body' });
    const cancel = (reason: unknown): unknown => this.#signal.aborted || this.#fail(reason);
    this.#cancellation = cancelOn({ cancel }, this.#options, subject);
    this.#count(() => within(span, () => this.#call(() => body(group))))
      .then((value) => (this.#value = value), noop)
      .then(() => span?.end());
    return result;
  }

  #spawn(fn: (signal: AbortSignal) => unknown, options: NameOptions | undefined): Promise<unknown> {
    const { subject } = this.#pool;
    if (this.#isFinished)
      return Promise.reject(
        new ClosedError(
          `${subject} has finished, so it can start no task. Spawn from its body or its tasks, before they end.`,
          subject,
        ),
      );
    this.#cancellation?.poll();
    const start = (): Promise<unknown> => this.#call(() => fn(this.#signal));
    return this.#count(() => {
      checkFunction('what is spawned', fn);
      const role = `task ${nameFrom(options) ?? fn.name}`.trim();
      const wait = { signal: this.#signal, expected: this.#options.expected };
      return this.#pool.call(
        { fn: start, weight: 1, rank: 0, options: wait, role },
        undefined,
        NO_ARGUMENTS,
      );
    });
  }

  /** It aborts the others before its place is free, so that no waiting task starts after a failure. */
  async #call(fn: () => unknown): Promise<unknown> {
    try {
      return await fn();
    } catch (error) {
      this.#fail(error);
      throw error;
    }
  }

  #count(start: () => Promise<unknown>): Promise<unknown> {
    this.#unsettled++;
    const task = attempt(start);
    // Later than the handlers that its caller has chained to it, which may spawn more.
    const end = (): void => soon(() => --this.#unsettled === 0 && this.#finish());
    unseen(() => task.then(end, (error: unknown) => (this.#fail(error), end())));
    return task;
  }

  #fail(error: unknown): void {
    const { aborted, reason } = this.#signal;
    if (this.#failures.has(error) || (aborted && isAbort(error, reason))) return;
    this.#failures.add(error);
    if (!aborted) return this.#controller.abort(error);
    const {
      onError = (later: unknown): void =>
        warn(`another task of ${this.#pool.subject} failed`, later),
    } = this.#options;
    attempt(() => onError(error)).catch((thrown: unknown) =>
      warn(`onError of ${this.#pool.subject} threw`, thrown),
    );
  }

  #finish(): void {
    this.#isFinished = true;
    this.#cancellation?.stop();
    if (this.#failures.size === 0) this.#result.resolve(this.#value);
    else this.#result.reject(this.#failures.values().next().value);
  }
}

/** Node's own functions wrap the reason in an `AbortError`, and some give one without it. */
function isAbort(error: unknown, reason: unknown): boolean {
  const { name, cause = reason } = Object(error) as Partial<Error>;
  return error === reason || (name === 'AbortError' && cause === reason);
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
