import { Heap } from '../../../core/waiting/heap.js';
import { Fifo, type Line } from '../../../core/waiting/line.js';
import type { Job } from './job.js';

/** The order in which a processing queue starts its jobs. */
export interface JobLine extends Line<Job> {
  /** Puts a job that was just taken out back before its equals. */
  restore(job: Job, rank: number): void;
}

export class ArrivalLine<J extends Job = Job> extends Fifo<J> implements Line<J> {
  get last(): J | undefined {
    return this.tail;
  }

  restore(job: J): void {
    const { head } = this;
    if (head === undefined) return this.push(job);
    job.next = head;
    head.prev = this.head = job;
    this.size++;
  }
}

export class RankLine<J extends Job = Job> extends Heap<J> implements Line<J> {
  #earliest = 0;

  restore(job: J, rank: number): void {
    this.push(job, rank, --this.#earliest);
  }
}
