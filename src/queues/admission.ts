import { within } from '../core/observer.js';
import { runLimited, type Grant, type Limits } from '../primitives/limits.js';
import type { Job } from './job.js';

/**
 * Takes the head of a queue through the queue's `semaphore` and `rate`.
 *
 * Only the head asks, and it stays in the queue's line until it is let in. So a pause, a resize or
 * a more urgent job can still take its turn away, and queues that share a limit take turns.
 */
export class Admission {
  /** The job whose turn it is. */
  candidate: Job | undefined;
  readonly #limits: Limits;
  #controller = new AbortController();
  #asking = false;

  constructor(limits: Limits) {
    this.#limits = limits;
  }

  /** Asks for `job`, which must be the candidate. At most one of the callbacks runs. */
  ask(job: Job, start: (grant?: Grant) => Promise<void>, refuse: (error: unknown) => void): void {
    const { signal } = this.#controller;
    let started = false;
    const begin = (grant?: Grant): Promise<void> => {
      started = true;
      this.#asking = false;
      this.candidate = undefined;
      return start(grant);
    };
    this.#asking = true;
    within(job.extras?.span, () =>
      runLimited(this.#limits, begin, signal, job.extras?.weight),
    ).catch((error: unknown) => {
      if (!started && !signal.aborted) refuse(error);
    });
  }

  /** Ends the candidate's turn. It has taken nothing. */
  withdraw(): void {
    this.candidate = undefined;
    if (!this.#asking) return;
    this.#asking = false;
    const controller = this.#controller;
    this.#controller = new AbortController();
    controller.abort(null);
  }
}
