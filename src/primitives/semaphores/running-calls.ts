/**
 * The functions that run under a semaphore now. It tells the semaphore when each has settled, and it lets a report
 * name them with debugging off.
 *
 * A slot has the two handlers for the promise of a call, so the usual call allocates no closure. A call of `run`
 * takes a free slot. All calls of a wrapped function share one slot and are only counted, since noting the promise
 * of each would add a sixth to their cost.
 */
import type { RunningFunction, Span } from '../../core/observer.js';
import type { CallSlot, LimitRequest } from '../limits/limit-engine.js';

/** Once no call runs, more free slots than this are given up. */
const MOST_KEPT = 256;

type OnEnd = (weight: number, span: Span | undefined) => void;

class Slot implements CallSlot {
  calls = 0;
  request: LimitRequest | undefined = undefined;
  promise: Promise<unknown> | undefined = undefined;
  span: Span | undefined = undefined;
  nextFree: Slot | undefined = undefined;
  readonly fulfilled: CallSlot['fulfilled'];
  readonly rejected: CallSlot['rejected'];

  constructor(end: (slot: Slot) => void) {
    this.fulfilled = (value): unknown => {
      end(this);
      return value;
    };
    this.rejected = (error): never => {
      end(this);
      throw error;
    };
  }
}

export class RunningCalls {
  readonly #onEnd: OnEnd;
  /** Weak, since a program may wrap a new function for each request that it serves. */
  #shared: WeakRef<Slot>[] = [];
  #pruneAbove = 8;
  #slots: Slot[] = [];
  #free: Slot | undefined = undefined;
  #taken = 0;

  constructor(onEnd: OnEnd) {
    this.#onEnd = onEnd;
  }

  /** The slot for all calls of a wrapped function. */
  share(request: LimitRequest): CallSlot {
    const slot = new Slot((own) => {
      own.calls--;
      this.#onEnd(request.weight, undefined);
    });
    slot.request = request;
    if (this.#shared.push(new WeakRef(slot)) > this.#pruneAbove) {
      this.#shared = this.#shared.filter((one) => one.deref() !== undefined);
      this.#pruneAbove = 2 * this.#shared.length;
    }
    return slot;
  }

  /** The slot for one call. */
  take(request: LimitRequest, promise: Promise<unknown>, span: Span | undefined): CallSlot {
    let slot = this.#free;
    if (slot === undefined) this.#slots.push((slot = new Slot(this.#giveBack)));
    this.#free = slot.nextFree;
    this.#taken++;
    slot.request = request;
    slot.promise = promise;
    slot.span = span;
    return slot;
  }

  list(): RunningFunction[] {
    const slots = [...this.#shared.flatMap((one) => one.deref() ?? []), ...this.#slots];
    return slots.flatMap(({ request, promise, calls }) =>
      Array.from({ length: calls }, () => ({ fn: request!.fn, promise })),
    );
  }

  readonly #giveBack = (slot: Slot): void => {
    const { request, span } = slot;
    slot.calls = 0;
    slot.request = slot.promise = slot.span = undefined;
    slot.nextFree = this.#free;
    this.#free = slot;
    if (--this.#taken === 0 && this.#slots.length > MOST_KEPT) {
      this.#slots = [];
      this.#free = undefined;
    }
    this.#onEnd(request!.weight, span);
  };
}
