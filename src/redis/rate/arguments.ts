/** Windows, weights and costs, as the rate script takes them. */
import type { Cost } from '../../primitives/rates/cost.js';
import type { Weight, WindowSpec } from '../../primitives/rates/rate-spec.js';
import { escapeChar } from '../keys.js';

function measureOfUnit(unit: string): string {
  return `unit:${unit.replace(/[^\w-]/g, escapeChar)}`;
}

function inUnits(amounts: Iterable<[string, number]>): string[] {
  return Array.from(amounts, ([unit, amount]) => `${measureOfUnit(unit)}=${amount}`);
}

export function windowArguments(specs: readonly WindowSpec[]): (string | number)[] {
  return specs.flatMap(({ limit, per, burst = 0, weighted, unit }) => [
    unit === undefined ? (weighted ? 'weight' : 'calls') : measureOfUnit(unit),
    limit,
    per,
    burst,
  ]);
}

/** A weight with units counts 1 in a window that has none. */
export function weightArguments(weight: Weight): [plain: number, units: string] {
  return typeof weight === 'number' ? [weight, ''] : [1, `|${inUnits(Object.entries(weight))}`];
}

export function costText({ calls, plain, other, units }: Cost): string {
  return [`calls=${calls}`, `weight=${plain}`, `other=${other}`, ...inUnits(units)].join(',');
}
