/**
 * The waiters of a Redis limit in this process. Every caller stands here for at least a round trip, and only
 * the reply tells who must really wait. So `maxWaiting` lets in those who might start, and turns them away later.
 */
import type { WaitwiseError } from '../core/errors.js';
import type { Subject } from '../core/observer.js';
import { WaitList } from '../core/waiting/wait-list.js';
import type { LimitRequest, LimitWaiter } from '../primitives/limits/limit-engine.js';

function isBounded({ isTry, standsIn }: LimitRequest): boolean {
  return !isTry && !standsIn;
}

export class RemoteWaitList extends WaitList<LimitWaiter> {
  /** Redis has told this line to wait at least once since the line was last empty. */
  #isHeldUp = false;
  readonly #onLeave: (waiter: LimitWaiter) => void;

  constructor(subject: Subject, maxWaiting: number, onLeave: (waiter: LimitWaiter) => void) {
    super(subject, onLeave);
    this.maxWaiting = maxWaiting;
    this.#onLeave = onLeave;
  }

  /** `mightStart` is the most callers that the limit could let in together. */
  checkRoomFor(request: LimitRequest, mightStart: number): void {
    if (this.size === 0) this.#isHeldUp = false;
    if (isBounded(request)) this.checkRoom(this.#isHeldUp ? 0 : mightStart);
  }

  /** Redis has told the line to wait, or has failed. */
  holdUp(): void {
    this.#isHeldUp = true;
    if (this.size <= this.maxWaiting) return;
    for (const waiter of [...this.line].slice(this.maxWaiting))
      if (isBounded(waiter.purpose)) this.refuse(waiter, this.fullError());
  }

  /** Tells each `tryAcquire` that it gets nothing. */
  declineTries(): void {
    for (const waiter of [...this.line].filter(({ purpose }) => purpose.isTry)) {
      this.grant(waiter, undefined);
      this.#onLeave(waiter);
    }
  }

  refuseAll(newError: () => WaitwiseError): void {
    for (let head = this.peek(); head; head = this.peek()) this.refuse(head, newError());
  }
}
