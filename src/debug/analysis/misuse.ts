/** Finds options that have no effect where they are passed. */
import type { Subject } from '../../core/observer.js';
import { callerStack } from '../stacks/frames.js';
import * as events from './events.js';

/** Options that work elsewhere, here or in a peer. Any other key may be the user's own, as in a context that is passed on. */
const OPTIONS = [
  'signal',
  'timeout',
  'expected',
  'weight',
  'priority',
  'sync',
  'allowFewer',
  'jobTimeout',
  'retry',
  'retries',
  'concurrency',
  'rate',
  'expiration',
];
const MOST_REMEMBERED = 1000;

/** The known option that `key` most likely stands for. */
function meantBy(key: string, known: readonly string[]): string | undefined {
  const typed = key.toLowerCase();
  const isNear = (option: string): boolean => {
    const lacks = (a: string, b: string): number =>
      [...a].filter((char) => !b.includes(char)).length;
    const isSlip =
      typed[0] === option[0] &&
      Math.abs(typed.length - option.length) <= 1 &&
      lacks(typed, option) <= 1 &&
      lacks(option, typed) <= 1;
    return isSlip || typed === option || (option.length > 5 && typed.includes(option));
  };
  return known.find((option) => isNear(option.toLowerCase()));
}

export class Misuses {
  readonly #reported = new Set<string>();
  readonly #wantsStacks: boolean;

  constructor(wantsStacks: boolean) {
    this.#wantsStacks = wantsStacks;
  }

  /** Each is found once for each call site. */
  find({ kind, name }: Subject, options: object, known: readonly string[]): events.Finding[] {
    const found: events.Finding[] = [];
    for (const [key, { value }] of Object.entries(Object.getOwnPropertyDescriptors(options))) {
      const isIdle = value === undefined || (key === 'sync' && value === false);
      if (
        isIdle ||
        known.includes(key) ||
        meantBy(key, OPTIONS) === undefined ||
        this.#reported.size >= MOST_REMEMBERED
      )
        continue;
      const stack = this.#wantsStacks ? callerStack() : [];
      const id = JSON.stringify([stack[0]?.site ?? [kind, name], key]);
      if (!this.#reported.has(id))
        found.push(events.misuse({ kind, name: name ?? null }, key, meantBy(key, known), stack));
      this.#reported.add(id);
    }
    return found;
  }
}
