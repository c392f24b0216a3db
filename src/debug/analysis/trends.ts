/** Finds trouble in primitives that do move: a waiter that is passed over, a line that grows, refused callers, and endless retries. */
import type { PrimitiveRecord, SpanRecord } from '../tracking/records.js';
import type { Finding, Moment } from './events.js';
import * as events from './trend-events.js';
import { Repeats, type Thresholds } from './thresholds.js';

/** A line is a backlog once it has grown in this many periods of `stallAfter`, one after another. */
const GROWING_PERIODS = 4;
const SHORTEST_BACKLOG = 10;
/** Two attempts that each run into a long timeout are no storm. */
const FEWEST_FAILURES = 3;

interface Sample {
  readonly time: number;
  readonly length: number;
  readonly arrivals: number;
}

/** The waiters that a later one has passed, oldest first. */
function* overtaken({ waits, newestServed }: PrimitiveRecord): Generator<SpanRecord> {
  for (
    let wait = waits.peek();
    wait && newestServed && wait.order < newestServed.order;
    wait = wait.next
  )
    if (wait.awaits === newestServed.awaits && wait.counts) yield wait;
}

function lengthOf(primitive: PrimitiveRecord): number {
  const { size, waiting = 0 } = primitive.facts();
  if (primitive.items === undefined) return waiting;
  // A consumer that waits for a whole batch lets the items pile up on purpose.
  return waiting > 0 ? 0 : (size as number);
}

function perSecond(count: number, ms: number): number {
  return Number(((1000 * count) / ms).toPrecision(2));
}

export class Trends {
  readonly #thresholds: Thresholds;
  readonly #overtakenSince = new WeakMap<SpanRecord, number>();
  /** For as long as each has been longer than the one before. */
  readonly #samples = new WeakMap<
    PrimitiveRecord,
    { first: Sample; last: Sample; periods: number }
  >();
  readonly #repeats: Record<
    'starved' | 'backlog' | 'retrying' | 'refusing',
    Repeats<PrimitiveRecord>
  >;
  /** How many of each primitive's refusals have been reported. */
  readonly #refusals = new WeakMap<PrimitiveRecord, number>();

  constructor(thresholds: Thresholds) {
    this.#thresholds = thresholds;
    this.#repeats = {
      starved: new Repeats(thresholds),
      backlog: new Repeats(thresholds),
      retrying: new Repeats(thresholds),
      refusing: new Repeats(thresholds),
    };
  }

  *find(records: Set<PrimitiveRecord>, moment: Moment): Generator<Finding> {
    const { stallAfter, isWanted } = this.#thresholds;
    for (const primitive of records) {
      const { arrivals, failing, refusals } = primitive;
      if ((arrivals === 0 && !failing && !refusals) || !isWanted(primitive)) continue;
      const refused = (refusals?.count ?? 0) - (this.#refusals.get(primitive) ?? 0);
      if (refused > 0 && this.#repeats.refusing.take(primitive, moment.time)) {
        this.#refusals.set(primitive, refusals!.count);
        yield events.refusing(primitive, refused, moment);
      }
      const isFailing =
        failing !== undefined &&
        failing.count >= FEWEST_FAILURES &&
        failing.lastAt - failing.since >= stallAfter;
      if (isFailing && this.#repeats.retrying.take(primitive, moment.time))
        yield events.retrying(primitive);
      const found = this.#backlog(primitive, moment) ?? this.#starved(primitive, moment);
      if (found !== undefined) yield found;
    }
  }

  #starved(primitive: PrimitiveRecord, moment: Moment): Finding | undefined {
    const { time } = moment;
    const [oldest] = overtaken(primitive);
    if (oldest === undefined || primitive.takesTurns) return undefined;
    const since = this.#overtakenSince.get(oldest) ?? time;
    this.#overtakenSince.set(oldest, since);
    const isStarved =
      time - since >= this.#thresholds.stallAfter && primitive.movedAt > (since + time) / 2;
    if (!isStarved || !this.#repeats.starved.take(primitive, time)) return undefined;
    return events.starved([...overtaken(primitive)], since, moment);
  }

  #backlog(primitive: PrimitiveRecord, moment: Moment): Finding | undefined {
    const { time } = moment;
    const known = this.#samples.get(primitive);
    if (known !== undefined && time - known.last.time < this.#thresholds.stallAfter)
      return undefined;
    const last = { time, length: lengthOf(primitive), arrivals: primitive.arrivals };
    const hasGrown =
      known !== undefined && last.length > known.last.length && last.arrivals > known.last.arrivals;
    const { first, periods } = hasGrown
      ? { first: known.first, periods: known.periods + 1 }
      : { first: last, periods: 0 };
    this.#samples.set(primitive, { first, last, periods });
    if (periods < GROWING_PERIODS || last.length < SHORTEST_BACKLOG) return undefined;
    const [ms, came] = [time - first.time, last.arrivals - first.arrivals];
    const went = Math.max(0, came - (last.length - first.length));
    // A line that stands still is a stall, unless the clock explains it. Items are no waiters, and never stall.
    const isOwnTrouble =
      primitive.items !== undefined ||
      primitive.movedAt > known!.last.time ||
      primitive.facts().excused;
    if (!isOwnTrouble || !this.#repeats.backlog.take(primitive, time)) return undefined;
    const growth = {
      length: last.length,
      inPerSecond: perSecond(came, ms),
      outPerSecond: perSecond(went, ms),
    };
    return events.backlog(primitive, ms, growth, moment);
  }
}
