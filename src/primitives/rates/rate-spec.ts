/** What a rate and a weight are, and their checks. */
import {
  checkAmount,
  checkCount,
  checkFlag,
  checkKeys,
  checkNumber,
  checkObject,
  complaint,
  wrongType,
} from '../../core/check.js';
import type { Subject } from '../../core/observer.js';
import { quote } from '../../core/text.js';
import { isPlainObject } from '../../core/values/objects.js';

/** A sliding window, or with `burst` a token bucket. */
export interface RateSpec {
  /** The most that may start in any span of `per`. With `burst`, how much is refilled in that time. */
  limit: number;
  /** Milliseconds. */
  per: number;
  /** With `false`, each start counts 1 whatever its weight: requests beside tokens. */
  weighted?: boolean | undefined;
  /** Makes it a token bucket of this size, which begins full. */
  burst?: number | undefined;
  /** Names what it counts, for weights such as `{ input: 1200, output: 4000 }`. */
  unit?: string | undefined;
}

/** A number of starts a second, a window or bucket, or a list of them that a start must all fit. */
export type Rates = number | RateSpec | readonly RateSpec[];

export interface WindowSpec extends RateSpec {
  weighted: boolean;
}

/** What a start costs: one number for every weighted window, or a number for each unit. */
export type Weight = number | Readonly<Record<string, number>>;

function checkSpec(spec: RateSpec): WindowSpec {
  checkObject('rate', spec);
  const { burst, unit, ...window } = spec;
  checkKeys(window, ['limit', 'per', 'weighted'], 'rate', '. It may also have a burst and a unit.');
  const { weighted } = spec;
  if (unit !== undefined && typeof unit !== 'string') throw wrongType('unit', 'a string', unit);
  if (unit !== undefined && weighted === false)
    throw wrongType('weighted', 'true in a window with a unit', weighted);
  return {
    limit: checkCount('limit', spec.limit),
    per: checkNumber('per', spec.per, 'finite milliseconds above 0', (n) => n > 0 && n < Infinity),
    weighted: checkFlag('weighted', weighted ?? true),
    ...(burst !== undefined && { burst: checkCount('burst', burst) }),
    ...(unit !== undefined && { unit }),
  };
}

export function checkRate(rate: RateSpec | readonly RateSpec[]): WindowSpec[] {
  const specs: readonly RateSpec[] = Array.isArray(rate) ? rate : [rate];
  if (specs.length === 0)
    throw complaint(new RangeError('rate must have at least one window, got none'));
  return specs.map(checkSpec);
}

export function toWindows(rate: Rates): WindowSpec[] {
  return checkRate(
    typeof rate === 'number' ? { limit: checkCount('rate', rate), per: 1000 } : rate,
  );
}

/** Returns a copy, so that a later change to the caller's object cannot bypass the checks. */
export function checkWeight(weight: Weight, checkPlain = checkCount): Weight {
  if (!isPlainObject(weight)) return checkPlain('weight', weight);
  return Object.fromEntries(
    Object.entries(weight).map(([unit, amount]) => [
      unit,
      checkAmount(`the weight of ${quote(unit)}`, amount),
    ]),
  );
}

export function costIn({ weighted, unit }: WindowSpec, weight: Weight): number {
  if (typeof weight === 'number') return weighted ? weight : 1;
  if (unit === undefined) return 1;
  return Object.hasOwn(weight, unit) ? weight[unit]! : 0;
}

export function hasUnit(specs: readonly WindowSpec[] | undefined, name: string): boolean {
  return specs?.some(({ unit }) => unit === name) === true;
}

/** The part of a weight that one of several limits is to see. A plain number is for all of them. */
export function partOf(weight: Weight, isOwn: (unit: string) => boolean): Weight {
  if (!isPlainObject(weight)) return weight;
  return Object.fromEntries(Object.entries(weight).filter(([unit]) => isOwn(unit)));
}

/** How long a start can matter to a window or a bucket. */
export function memoryOf({ limit, per, burst = limit }: WindowSpec): number {
  return Math.max(per, (per * burst) / limit);
}

/** Checks the argument of `settle`, and returns a copy. */
export function checkTruth(subject: Subject, specs: readonly WindowSpec[], weight: Weight): Weight {
  const truth = checkWeight(weight, checkAmount);
  checkUnits(subject, specs, truth);
  return truth;
}

/** A misspelt unit would cost nothing, so it is refused. */
function checkUnits(subject: Subject, specs: readonly WindowSpec[], weight: Weight): void {
  const unknown =
    typeof weight === 'number'
      ? undefined
      : Object.keys(weight).find((unit) => !hasUnit(specs, unit));
  if (unknown === undefined) return;
  const units = [...new Set(specs.flatMap(({ unit }) => (unit === undefined ? [] : quote(unit))))];
  throw complaint(
    new TypeError(
      `${subject} has no unit ${quote(unknown)}. It has ${units.join(' and ') || 'none'}.`,
    ),
  );
}

export function checkWeightFits(
  subject: Subject,
  specs: readonly WindowSpec[],
  weight: Weight,
): void {
  checkUnits(subject, specs, weight);
  for (const spec of specs) {
    const { limit, per, burst, unit } = spec;
    const cost = costIn(spec, weight);
    if (cost <= (burst ?? limit)) continue;
    const bound = burst === undefined ? `limit ${limit} per ${per} ms` : `burst ${burst}`;
    const rest =
      unit === undefined
        ? '. Give a window that counts calls { weighted: false }.'
        : `, in the unit ${quote(unit)}`;
    throw complaint(new RangeError(`weight ${cost} is above the ${bound} of ${subject}${rest}`));
  }
}
