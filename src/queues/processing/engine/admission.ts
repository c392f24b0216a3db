/** How a queue's jobs get past its `semaphore` and `rate`. */
import { within } from '../../../core/observer.js';
import { isPlainObject } from '../../../core/values/objects.js';
import {
  runLimited,
  type Grant,
  type Limit,
  type Limits,
} from '../../../primitives/limit-options.js';
import type { LimitEngine, Settler } from '../../../primitives/limits/limit-engine.js';
import { engineOf } from '../../../primitives/limits/limiter.js';
import {
  hasUnit,
  partOf,
  type Weight,
  type WindowSpec,
} from '../../../primitives/rates/rate-spec.js';
import type { Job } from './job.js';

/**
 * Takes the head of a queue through the queue's `semaphore` and `rate`.
 *
 * There is one request at a time, and the head stays in the queue's line until it is let in. So a
 * pause or a resize can still hold it back, and queues that share a limit take turns. When the head
 * changes, the next one inherits the request: asking anew each time could starve the queue.
 */
export class Admission {
  /** The job whose turn it is. */
  candidate: Job | undefined;
  /** The request has its semaphore, and waits for the rate. */
  awaitsRate = false;
  readonly #limits: Limits;
  readonly #rateEngine: LimitEngine | undefined;
  readonly #groupRate: WindowSpec[] | undefined;
  // A controller for each request: workerd allows none while a module loads, and ties each to one HTTP request.
  #request: { weight: Weight | undefined; controller: AbortController } | undefined;

  /** `onRateAsked` runs once it is known whether the rate has let the request in at once. */
  constructor(
    { semaphore, rate }: Limits,
    groupRate: WindowSpec[] | undefined,
    onRateAsked: () => void,
  ) {
    const underRate: Limit['run'] = (fn, options) => {
      this.awaitsRate = true;
      const result = rate!.run(fn, options);
      onRateAsked();
      return result;
    };
    this.#rateEngine = rate && engineOf(rate);
    this.#groupRate = groupRate;
    this.#limits = { semaphore, rate: rate && { run: underRate } };
  }

  /** Makes `job` the candidate, and says whether it has to `ask` for itself. */
  offer(job: Job | undefined): boolean {
    if (job === this.candidate) return false;
    this.candidate = job;
    if (this.#request === undefined) return job !== undefined;
    if (job !== undefined && job.extras?.weight === this.#request.weight) return false;
    const { controller } = this.#request;
    this.#close();
    controller.abort(null);
    return job !== undefined;
  }

  /** Asks, if it is `job`'s turn. At most one callback runs, with the candidate of that moment. */
  ask(
    job: Job,
    start: (admitted: Job, grant: Grant | undefined, ticket: Settler | undefined) => Promise<void>,
    refuse: (refused: Job, error: unknown) => void,
  ): void {
    if (job !== this.candidate || this.#request !== undefined) return;
    const request = (this.#request = {
      weight: job.extras?.weight,
      controller: new AbortController(),
    });
    const takeCandidate = (): Job => {
      const candidate = this.candidate!;
      this.candidate = undefined;
      this.#close();
      return candidate;
    };
    const begin = (grant?: Grant): Promise<void> => start(takeCandidate(), grant, this.#ticket());
    const weight = request.weight && this.#ownPart(request.weight);
    const turn = { signal: request.controller.signal, weight, standsIn: true };
    within(job.extras?.span, () => runLimited(this.#limits, begin, turn)).catch(
      (error: unknown) => {
        if (this.#request === request) refuse(takeCandidate(), error);
      },
    );
  }

  /** A weight without the units that only the groups count. A limit of the user's own gets all of it. */
  #ownPart(weight: Weight): Weight {
    const [engine, groupRate] = [this.#rateEngine, this.#groupRate];
    if (engine === undefined || groupRate === undefined) return weight;
    const part = partOf(weight, (unit) => engine.hasUnit?.(unit) || !hasUnit(groupRate, unit));
    // A semaphore that serves as the rate knows only numbers.
    const isEmpty = isPlainObject(part) && Object.keys(part).length === 0;
    return isEmpty && engine.hasUnit === undefined ? 1 : part;
  }

  #ticket(): Settler | undefined {
    const ticket = this.#rateEngine?.ticket?.();
    return ticket && { settle: (weight) => ticket.settle(this.#ownPart(weight)) };
  }

  #close(): void {
    this.#request = undefined;
    this.awaitsRate = false;
  }
}
