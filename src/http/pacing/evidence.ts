/**
 * Decides whether refusals are dense enough to be about the rate. Servers also refuse for other reasons, which is
 * called noise here.
 *
 * Each refusal adds to a score, and each success takes a little off. Above a threshold, refusals are dense. If the
 * score drains away instead, its refusals count as noise. Noise raises both the threshold and the drain.
 */

export interface Refusal {
  /** What the server has asked for. */
  readonly wait: number | undefined;
  /** The headers of a quota had shown room for the call. */
  readonly isCovered: boolean;
  /** The request has been refused before, which may be its own fault. */
  readonly isRepeat: boolean;
}

/** Without noise, two refusals close together are dense. While probing, one is expected, and is enough. */
const THRESHOLD = { starting: 1.9, steady: 1.4, probing: 0.2 };
const THRESHOLD_PER_NOISE = 55;
const DRAIN = { base: 0.12, perNoise: 0.8 };
/**
 * The score drains faster after a prompt refusal. The next call goes at once then, so at a real limit it would
 * soon be refused too.
 */
const PROMPT_DRAIN = { perNoise: 16, most: 0.15 };
/**
 * The weight of a bare refusal from a server that usually explains its limits. Such a refusal is less likely to be
 * about the rate.
 */
const UNEXPLAINED_WEIGHT = 0.5;
/** How many calls the noise is averaged over, at first and at last. */
const MEMORY = { first: 75, last: 250 };
const MOST_NOISE = 0.2;
/** The noise is lowered after a run of successes in which more refusals than this were expected. */
const MOST_EXPECTED = 3;
/** While probing, even a sparse refusal may well be for the rate. */
const PROBING_WEIGHT = 0.5;
/** If the noise has risen by this much since a cut, that cut was probably for noise. */
const RETRACTING_NOISE = 0.035;

export class Evidence {
  #score = 0;
  /** The refusals in the present score. They are counted as noise if the score drains away. */
  #refusals = 0;
  /** As a share of all calls. */
  #noise = 0;
  #memory = MEMORY.first;
  /** The lowest noise at any cut of the rate that may still be retracted. */
  #noiseAtCut = Infinity;
  #sinceRefusal = 0;
  #hasNamedWait = false;
  #extraDrain = 0;

  /** The rate may grow. */
  get isClear(): boolean {
    return this.#score <= 1;
  }

  /** Returns whether the cuts so far have turned out to be for noise. */
  accepted(): boolean {
    this.#memory = Math.min(this.#memory + 1, MEMORY.last);
    this.#noise *= 1 - 1 / this.#memory;
    this.#noise = Math.min(this.#noise, MOST_EXPECTED / ++this.#sinceRefusal);
    this.#score -= DRAIN.base + this.#extraDrain + DRAIN.perNoise * this.#noise;
    if (this.#score > 0) return false;
    this.#noise = Math.min(this.#noise + this.#refusals / this.#memory, MOST_NOISE);
    this.forget();
    const retracts = this.#noise > this.#noiseAtCut + RETRACTING_NOISE;
    if (retracts) this.#noiseAtCut = Infinity;
    return retracts;
  }

  /** Returns whether refusals are dense now. One that names a wait always is. A prompt one has come before the next call. */
  refused(
    { wait, isCovered, isRepeat }: Refusal,
    phase: keyof typeof THRESHOLD,
    isPrompt: boolean,
  ): boolean {
    if (wait) {
      this.#noiseAtCut = Infinity;
      return (this.#hasNamedWait = true);
    }
    if (isRepeat) return false;
    const isUnexplained = isCovered || this.#hasNamedWait;
    const threshold = Math.max(THRESHOLD[phase], isUnexplained ? THRESHOLD.steady : 0);
    this.#refusals += phase === 'probing' ? PROBING_WEIGHT : 1;
    this.#sinceRefusal = 0;
    this.#extraDrain = isPrompt
      ? Math.min(PROMPT_DRAIN.perNoise * this.#noise, PROMPT_DRAIN.most)
      : 0;
    this.#score += isUnexplained ? UNEXPLAINED_WEIGHT : 1;
    const isDense = this.#score > threshold + THRESHOLD_PER_NOISE * this.#noise;
    if (isDense) this.#noiseAtCut = Math.min(this.#noiseAtCut, this.#noise);
    return isDense;
  }

  forget(): void {
    this.#score = this.#refusals = 0;
  }
}
