import { costIn, type Weight, type WindowSpec } from './rate-spec.js';

/** What some starts cost in any window that a rate has, or may have later. It begins at nothing. */
export class Cost {
  /** In a window with `weighted: false`. */
  calls = 0;
  /** In a weighted window without a unit. */
  plain = 0;
  /** The cost in any unit that `units` lacks. */
  other = 0;
  readonly units: Map<string, number> = new Map();

  /** A start that was never settled keeps its bare weight. */
  static in(spec: WindowSpec, cost: Weight | Cost): number {
    if (!(cost instanceof Cost)) return costIn(spec, cost);
    if (spec.unit !== undefined) return cost.#inUnit(spec.unit);
    return spec.weighted ? cost.plain : cost.calls;
  }

  /** That of one start. */
  static of(weight: Weight): Cost {
    const cost = new Cost();
    cost.calls = 1;
    if (typeof weight === 'number') cost.plain = cost.other = weight;
    else cost.#setUnits(weight).plain = 1;
    return cost;
  }

  /** The cost of one start once its true weight is known. Units that `truth` leaves out stay as they are. */
  settled(truth: Weight): Cost {
    return typeof truth === 'number' ? Cost.of(truth) : new Cost().add(this).#setUnits(truth);
  }

  /** Changes this one. */
  add(more: Weight | Cost, times = 1): this {
    if (typeof more === 'number' && this.units.size === 0) {
      this.calls += times;
      this.plain += times * more;
      this.other += times * more;
      return this;
    }
    const cost = more instanceof Cost ? more : Cost.of(more);
    for (const unit of new Set([...this.units.keys(), ...cost.units.keys()]))
      this.units.set(unit, this.#inUnit(unit) + times * cost.#inUnit(unit));
    this.calls += times * cost.calls;
    this.plain += times * cost.plain;
    this.other += times * cost.other;
    return this;
  }

  #setUnits(amounts: Readonly<Record<string, number>>): this {
    for (const [unit, amount] of Object.entries(amounts)) this.units.set(unit, amount);
    return this;
  }

  #inUnit(unit: string): number {
    return this.units.get(unit) ?? this.other;
  }
}
