/** The iterator of a twin's `for await` or `yield*`. It uses its source just as those use a sync iterator. */
import type { AnyFunction } from '../../core/functions/wrappers.js';
import { noop } from '../../core/promises.js';
import { notAnObject, notCallable } from '../generators/whole-iterator.js';

type Step = IteratorResult<unknown>;

/** What the loop needs of its sync call. */
export interface LoopHost {
  /** Throws if the call has timed out or been aborted. */
  beforeStep(): void;
  /** Runs a method of the source, which may be a dual stream. */
  attempt(run: () => unknown): unknown;
  await(value: unknown): unknown;
}

let closesOnFailure: boolean | undefined;

/** Whether this engine's `for await` closes a sync iterator whose `next` has failed. V8 does from version 13. */
function engineClosesOnFailure(): boolean {
  if (closesOnFailure !== undefined) return closesOnFailure;
  closesOnFailure = false;
  const broken = { next: undefined, return: () => ({ done: (closesOnFailure = true) }) };
  // The loop has failed, and closed its iterator or not, before it first waits.
  const loop = async (): Promise<void> => {
    for await (const _ of { [Symbol.iterator]: () => broken } as unknown as Iterable<unknown>);
  };
  loop().catch(noop);
  return closesOnFailure;
}

export class TwinLoop implements Iterator<unknown>, Iterable<unknown> {
  readonly #host: LoopHost;
  readonly #source: Record<string, unknown>;
  /** It is read once, and the other methods each time. */
  readonly #next: unknown;

  constructor(source: unknown, host: LoopHost) {
    if (Object(source) !== source) throw notAnObject('an iterator', source);
    this.#host = host;
    this.#source = source as Record<string, unknown>;
    this.#next = this.#source.next;
  }

  [Symbol.iterator](): this {
    return this;
  }

  next(...args: unknown[]): Step {
    this.#orClose(() => this.#host.beforeStep());
    return this.#step(this.#next, args);
  }

  return(...args: unknown[]): Step {
    const method = this.#source.return ?? undefined;
    if (method === undefined) return { done: true, value: args[0] };
    const { done, value } = this.#call(method, args);
    return { done, value: this.#host.await(value) } as Step;
  }

  throw(error: unknown): Step {
    const method = this.#source.throw ?? undefined;
    if (method !== undefined) return this.#step(method, [error]);
    if (!engineClosesOnFailure()) throw error;
    this.return();
    throw notCallable(method);
  }

  #call(method: unknown, args: unknown[]): Step {
    if (typeof method !== 'function') throw notCallable(method);
    const step = this.#host.attempt(() => (method as AnyFunction).apply(this.#source, args));
    if (Object(step) !== step) throw notAnObject('the result of an iterator', step);
    const { done, value } = step as Step;
    return { done: Boolean(done), value } as Step;
  }

  #step(method: unknown, args: unknown[]): Step {
    const call = (): Step => this.#call(method, args);
    const { done, value } = engineClosesOnFailure() ? (this.#orClose(call) as Step) : call();
    const settle = (): unknown => this.#host.await(value);
    return { done, value: done ? settle() : this.#orClose(settle) } as Step;
  }

  /** The twin's own loop closes nothing when our `next` throws. */
  #orClose(run: () => unknown): unknown {
    try {
      return run();
    } catch (error) {
      try {
        (this.#source.return as AnyFunction | undefined)?.call(this.#source);
      } catch {
        // As in a loop, the first error goes before one from closing.
      }
      throw error;
    }
  }
}
