/** What a rate and a weight are, and their checks. */
import {
  checkCount,
  checkFlag,
  checkKeys,
  checkNumber,
  checkObject,
  wrongType,
} from '../../core/check.js';
import type { Subject } from '../../core/observer.js';
import { quote } from '../../core/text.js';
import { isPlainObject } from '../../core/values/objects.js';

/** A window or token bucket, or a list of them that a start must all fit. */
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
  if (specs.length === 0) throw new RangeError('rate must have at least one window, got none');
  return specs.map(checkSpec);
}

/** An option that may also be a number of starts a second. */
export function toWindows(rate: number | RateSpec | readonly RateSpec[]): WindowSpec[] {
  return checkRate(
    typeof rate === 'number' ? { limit: checkCount('rate', rate), per: 1000 } : rate,
  );
}

export function checkAmount(option: string, amount: unknown): number {
  return checkNumber(option, amount, 'an integer from 0', (n) => n >= 0 && Number.isSafeInteger(n));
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

/** Undefined if `weight` says nothing about this window. */
export function statedCost({ weighted, unit }: WindowSpec, weight: Weight): number | undefined {
  if (typeof weight === 'number') return weighted ? weight : undefined;
  return unit !== undefined && Object.hasOwn(weight, unit) ? weight[unit] : undefined;
}

export function costIn(spec: WindowSpec, weight: Weight): number {
  return statedCost(spec, weight) ?? (spec.unit === undefined ? 1 : 0);
}

/** A misspelt unit would cost nothing, so it is refused. */
export function checkUnits(subject: Subject, specs: readonly WindowSpec[], weight: Weight): void {
  const unknown =
    typeof weight === 'number'
      ? undefined
      : Object.keys(weight).find((key) => !specs.some(({ unit }) => unit === key));
  if (unknown === undefined) return;
  const units = [...new Set(specs.flatMap(({ unit }) => (unit === undefined ? [] : quote(unit))))];
  throw new TypeError(
    `${subject} has no unit ${quote(unknown)}. It has ${units.join(' and ') || 'none'}.`,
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
    throw new RangeError(`weight ${cost} is above the ${bound} of ${subject}${rest}`);
  }
}
