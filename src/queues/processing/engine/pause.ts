import { now, Timer } from '../../../core/clock.js';

/** A queue's pause: until `resume`, or for a time. */
export class Pause {
  readonly #onChange: () => void;
  #isHeld = false;
  #until: number | undefined;
  #timer: Timer | undefined;

  constructor(onChange: () => void) {
    this.#onChange = onChange;
  }

  get isOn(): boolean {
    return this.#isHeld || (this.#until !== undefined && now() < this.#until);
  }

  /** It stays true until the timer has fired, which may be after the pause's end. */
  get endsByItself(): boolean {
    return !this.#isHeld && (this.isOn || this.#timer !== undefined);
  }

  hold(): void {
    this.#isHeld = true;
    this.#onChange();
  }

  holdFor(ms: number): void {
    this.#until = Math.max(this.#until ?? -Infinity, now() + ms);
    this.#onChange();
  }

  /** Undoes `hold`. A timed pause runs on. */
  release(): void {
    this.#isHeld = false;
    this.#onChange();
  }

  lift(): void {
    this.#isHeld = false;
    this.#endTimed();
  }

  /** Keeps a timer for the end of a timed pause, but only while a job waits for it. */
  watch(isAwaited: boolean): void {
    if (this.#until === undefined) return;
    const left = this.#until - now();
    if (left <= 0) return this.#endTimed();
    if (!isAwaited) return this.#stopTimer();
    this.#timer ??= new Timer(left, () => {
      this.#timer = undefined;
      this.#onChange();
    });
  }

  #endTimed(): void {
    this.#until = undefined;
    this.#stopTimer();
    this.#onChange();
  }

  #stopTimer(): void {
    this.#timer?.stop();
    this.#timer = undefined;
  }
}
