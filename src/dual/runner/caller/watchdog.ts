import { realNow, Timer } from '../../../core/clock.js';

/** How long the worker may leave a request untaken while a call that timed out is unfinished. */
const GRACE_MS = 500;
const LOOK_MS = 100;

export interface Watched {
  /** The id of the last request that the worker took. */
  begun(): number;
  /** Whether the worker is up, and has yet to take the latest request. */
  isBehind(): boolean;
  /** Sends an empty request, unless that could condemn a call that is still wanted. */
  ping(): void;
  replace(): void;
}

/** Tells a slow call, which leaves the runner and its state alone, from an endless loop. */
export class Watchdog {
  /** The ids of calls that timed out, and have not ended. */
  readonly overdue = new Set<number>();
  readonly #watched: Watched;
  #behindSince: number | undefined;
  #begun = 0;
  #timer: Timer | undefined;

  constructor(watched: Watched) {
    this.#watched = watched;
  }

  suspect(id: number): void {
    this.overdue.add(id);
    if (this.#timer === undefined) this.#timer = new Timer(LOOK_MS, this.#tick, false);
  }

  /** Judges the worker, and returns the milliseconds after which a blocked thread should again. */
  look(): number {
    if (this.overdue.size === 0) return Infinity;
    const begun = this.#watched.begun();
    if (begun !== this.#begun || !this.#watched.isBehind()) this.#behindSince = undefined;
    else if (realNow() - (this.#behindSince ??= realNow()) >= GRACE_MS) {
      this.#watched.replace();
      return 0;
    }
    this.#begun = begun;
    return LOOK_MS;
  }

  readonly #tick = (): void => {
    this.#timer = undefined;
    if (this.look() !== LOOK_MS) return;
    this.#watched.ping();
    this.#timer = new Timer(LOOK_MS, this.#tick, false);
  };
}
