/** One run of a stream's source, here or on the runner. Its body does not start before its first `next`. */
import { warn } from '../../core/errors.js';
import type { IteratorMethod } from '../../core/functions/generators.js';
import type { Subject } from '../../core/observer.js';
import { attempt } from '../../core/promises.js';
import type { CancelScope } from '../../core/waiting/cancel-scope.js';
import { noteRunnerFailure } from '../base/sync-only.js';
import { wholeIterator, type WholeIterator } from '../generators/whole-iterator.js';
import { Loan } from '../runner/caller/loan.js';
import type { Remote, RemoteObject } from '../runner/caller/remote.js';
import { METHOD } from '../runner/wire/protocol.js';

export type IteratorCall = [method: IteratorMethod, value: unknown];

export interface Cursor {
  readonly hasStarted: boolean;
  /** Set for a source that is made at the call, as a generator evaluates its parameters then. */
  openAtCall?(isSync: boolean): void;
  sync(call: IteratorCall, scope: CancelScope | undefined): unknown;
  async(call: IteratorCall, signal: AbortSignal | undefined): Promise<unknown>;
  /** Lets go of the source. One that has not ended, as after a timeout, runs its `finally`. */
  close(): void;
}

/**
 * Closes a source after its reader has had an error or the last item. Nobody is left to catch an error from a
 * `finally`, so that becomes a warning.
 */
function closeOrWarn(subject: Subject, close: () => unknown): void {
  attempt(close).catch((error: unknown) => warn(`${subject} failed to close`, error));
}

export class LocalCursor implements Cursor {
  readonly #subject: Subject;
  readonly #open: (isSync: boolean) => unknown;
  #iterator: WholeIterator | undefined;

  /** `open` returns an iterator for that kind of loop. */
  constructor(subject: Subject, open: (isSync: boolean) => unknown) {
    this.#subject = subject;
    this.#open = open;
  }

  get hasStarted(): boolean {
    return this.#iterator !== undefined;
  }

  sync([method, value]: IteratorCall): unknown {
    return this.opened(true)[method](value);
  }

  async([method, value]: IteratorCall): Promise<unknown> {
    return attempt(() => this.opened(false)[method](value));
  }

  close(): void {
    closeOrWarn(this.#subject, () => this.#iterator?.return());
  }

  protected opened(isSync: boolean): WholeIterator {
    return (this.#iterator ??= wholeIterator(this.#open(isSync) as WholeIterator));
  }
}

export class RemoteCursor implements Cursor {
  readonly #here: LocalCursor | undefined;
  /** The proxies among its arguments last for all its items. */
  readonly #loan = new Loan();
  #object: RemoteObject | undefined;
  #opened: Promise<RemoteObject> | undefined;

  /** `here` starts the source on this thread, where an async loop may. */
  constructor(
    readonly remote: Remote,
    readonly op: number,
    readonly args: unknown[],
    readonly subject: Subject,
    here?: () => unknown,
  ) {
    this.#here = here && new LocalCursor(subject, here);
  }

  get hasStarted(): boolean {
    return (this.#object ?? this.#opened) !== undefined || this.#here?.hasStarted === true;
  }

  sync(call: IteratorCall, scope: CancelScope | undefined): unknown {
    const { remote, op, args, subject } = this;
    try {
      this.#object ??= remote.create(op, args, subject, scope, this.#loan).object;
      return this.#object.block(METHOD, call, subject, scope, this.#loan);
    } catch (error) {
      throw this.#here === undefined ? error : noteRunnerFailure(error);
    }
  }

  async async(call: IteratorCall, signal: AbortSignal | undefined): Promise<unknown> {
    if (this.#here !== undefined) return this.#here.async(call);
    const { remote, op, args, subject } = this;
    this.#object = await (this.#opened ??= remote.createAsync(op, args, subject, signal));
    return this.#object.async(METHOD, call, subject, signal);
  }

  close(): void {
    this.#object?.forget();
    this.#here?.close();
    closeOrWarn(this.subject, () => this.#loan.close());
  }
}
