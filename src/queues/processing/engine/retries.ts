import { isComplaint } from '../../../core/check.js';
import { Timer } from '../../../core/clock.js';
import { textOf } from '../../../core/errors.js';
import type { Subject } from '../../../core/observer.js';
import { isThenable, type Awaitable } from '../../../core/promises.js';
import type { RetryPolicy } from '../../retry-policy.js';
import type { Job } from './job.js';

export interface RetryOwner {
  /** The failure is final. */
  jobFailed(job: Job, error: unknown): void;
  /** The job will have another attempt, after a delay. */
  jobDelayed(job: Job, error: unknown): void;
  /** The delay is over. */
  jobDue(job: Job): void;
  advance(): void;
}

/** The jobs that are between two attempts. */
export class Retries {
  readonly jobs = new Set<Job>();
  readonly #subject: Subject;
  readonly #policy: RetryPolicy;
  readonly #owner: RetryOwner;

  constructor(subject: Subject, policy: RetryPolicy, owner: RetryOwner) {
    this.#subject = subject;
    this.#policy = policy;
    this.#owner = owner;
  }

  /** Lists a job before users' code runs, which may cancel it or clear the queue. */
  add(job: Job): void {
    job.state = 'delayed';
    this.jobs.add(job);
  }

  remove(job: Job): void {
    this.jobs.delete(job);
    job.extras?.delay?.stop();
  }

  /** Asks the policy what becomes of a job whose attempt has failed. */
  judge(job: Job, error: unknown): void {
    const policyFailed = (policyError: unknown): void => {
      const message = `the retry option of ${this.#subject} threw: ${textOf(policyError)}`;
      this.#decide(job, new AggregateError([policyError, error], message), undefined);
    };
    let delay: Awaitable<number | undefined>;
    this.add(job);
    // It would fail in the same way again, perhaps after a call that has cost money.
    if (isComplaint(error)) return this.#decide(job, error, undefined);
    try {
      delay = this.#policy(error, ++job.more.attempts);
    } catch (policyError) {
      return policyFailed(policyError);
    }
    if (!isThenable(delay)) return this.#decide(job, error, delay);
    void Promise.resolve(delay)
      .then((ms) => this.#decide(job, error, ms), policyFailed)
      .then(() => this.#owner.advance());
  }

  #decide(job: Job, error: unknown, delay: number | undefined): void {
    if (job.state === 'done') return;
    if (delay === undefined) {
      this.jobs.delete(job);
      return this.#owner.jobFailed(job, error);
    }
    this.#owner.jobDelayed(job, error);
    job.more.delay = new Timer(delay, () => {
      this.jobs.delete(job);
      this.#owner.jobDue(job);
    });
  }
}
