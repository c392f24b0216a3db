/** A rate that is worked out the slow and plain way, on a clock of whole milliseconds. */
export class ReferenceRate {
  #starts = [];

  constructor(specs, clock) {
    this.specs = specs;
    this.clock = clock;
    // Each bucket's level, times `per`.
    this.levels = specs.map(({ burst, per }) => burst * per);
    this.filledAt = clock.now;
  }

  #costs(weight, before) {
    return this.specs.map(({ unit }, n) =>
      typeof weight === 'number' ? weight : (weight[unit] ?? before?.[n] ?? (unit ? 0 : 1)),
    );
  }

  #rooms() {
    const { now } = this.clock;
    this.#change(this.specs.map(({ limit, per }) => (-(now - this.filledAt) * limit) / per));
    this.filledAt = now;
    return this.specs.map(({ limit, per, burst }, n) =>
      burst
        ? this.levels[n] / per
        : this.#starts.reduce(
            (room, { at, costs }) => room - (at + per > now ? costs[n] : 0),
            limit,
          ),
    );
  }

  #change(costs) {
    this.levels = this.specs.map(({ burst, per }, n) =>
      Math.min(burst * per, this.levels[n] - Math.round(costs[n] * per)),
    );
    for (const start of this.#starts)
      start.highest = start.highest.map((level, n) => Math.max(level, this.levels[n]));
  }

  get available() {
    return Math.max(0, Math.floor(Math.min(...this.#rooms())));
  }

  fits(weight) {
    const rooms = this.#rooms();
    return this.#costs(weight).every((cost, n) => cost <= rooms[n]);
  }

  take(weight) {
    const start = { at: this.clock.now, costs: this.#costs(weight) };
    this.#rooms();
    this.#change(start.costs);
    // The highest that each bucket's level has been since.
    start.highest = this.levels;
    this.#starts.push(start);
    return start;
  }

  settle(start, weight) {
    const costs = this.#costs(weight, start.costs);
    this.#rooms();
    // Had the start cost less from the beginning, what filled a bucket beyond its brim would have been lost.
    const gains = this.specs.map(({ burst, per }, n) =>
      Math.min((start.costs[n] - costs[n]) * per, burst * per - start.highest[n]),
    );
    const raised = (levels) => levels.map((level, n) => level + gains[n]);
    const index = this.#starts.indexOf(start);
    for (const later of this.#starts.slice(index)) later.highest = raised(later.highest);
    for (const earlier of this.#starts.slice(0, index))
      earlier.highest = earlier.highest.map((level, n) => Math.max(level, start.highest[n]));
    this.levels = raised(this.levels);
    start.costs = costs;
  }

  /** Only the limits may change. */
  setRate(specs) {
    this.#rooms();
    this.specs = specs;
  }
}
