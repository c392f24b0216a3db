/**
 * Finds the functions that have lost a race. Such a function may stay suspended for ever in a healthy program.
 *
 * `Promise.race([work(), timeout()])` shows in promise hooks as the promises that the two calls make, a new root for
 * the result, and then a handler on each call's promise. So the handlers that were attached between the first
 * branch's promise and that root belong to the race, and so does all code that they run later.
 */

export interface Race {
  readonly result: Racer;
  /** The `order` of the oldest promise that belongs to it. */
  from: number;
  /** Its result has settled, and nobody awaits a branch that is still pending. */
  isLost: boolean;
}

/** The races in which some code runs, innermost last. */
export interface Entered {
  readonly race: Race;
  readonly others: Entered | undefined;
  readonly depth: number;
}

/** What races need to know of a promise. */
export interface Racer {
  /** Counts up with each promise. */
  readonly order: number;
  readonly isSettled: boolean;
  /** It is the promise of a handler that has not run. */
  readonly isDue: boolean;
  entered: Entered | undefined;
}

/** A branch that has made more promises than this before the race began is not seen to belong to it. */
const REMEMBERED = 256;

/** A loop that starts its next turn inside a race would enter ever more. */
const MOST_ENTERED = 8;

function entering(race: Race, earlier: Entered | undefined): Entered {
  const others = earlier?.depth === MOST_ENTERED ? undefined : earlier;
  return { race, others, depth: (others?.depth ?? 0) + 1 };
}

export class Races {
  readonly #recent: (Racer | undefined)[] = Array.from({ length: REMEMBERED });
  #latest: Race | undefined = undefined;

  remember(promise: Racer): void {
    this.#recent[promise.order % REMEMBERED] = promise;
  }

  /** Call it when `branch` gets a handler right after `result` was made. Other code may look the same. */
  join(result: Racer, branch: Racer): Race {
    if (this.#latest?.result !== result)
      this.#latest = { result, from: result.order, isLost: false };
    const race = this.#latest;
    if (result.order - branch.order >= REMEMBERED) return race;
    for (; race.from > branch.order; race.from--) {
      const member = this.#recent[(race.from - 1) % REMEMBERED];
      if (member?.isDue && member.order === race.from - 1)
        member.entered = entering(race, member.entered);
    }
    return race;
  }
}

export function hasLost({ entered }: Racer): boolean {
  for (let link = entered; link !== undefined; link = link.others)
    if (link.race.isLost) return true;
  return false;
}
