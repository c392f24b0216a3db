import type { Job } from './job.js';

/** Finds the unsettled jobs of an item. Items are compared as in a `Map`. */
export class JobIndex {
  /** Most items have one job, which needs no set. */
  readonly #byItem = new Map<unknown, Job | Set<Job>>();

  constructor(jobs: Iterable<Job>) {
    for (const job of jobs) this.add(job);
  }

  jobsOf(item: unknown): Iterable<Job> {
    const known = this.#byItem.get(item);
    return known instanceof Set ? known : known === undefined ? [] : [known];
  }

  add(job: Job): void {
    const known = this.#byItem.get(job.item);
    if (known instanceof Set) known.add(job);
    else this.#byItem.set(job.item, known === undefined ? job : new Set([known, job]));
  }

  delete(job: Job): void {
    const known = this.#byItem.get(job.item);
    if (known === job || (known instanceof Set && known.delete(job) && known.size === 0))
      this.#byItem.delete(job.item);
  }
}
