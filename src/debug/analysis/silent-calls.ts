/**
 * Finds the calls and tasks that have not resumed for a while. Unlike a job, one may run for as long as it likes,
 * provided that it gets somewhere.
 */
import type { PrimitiveRecord, SpanRecord } from '../tracking/records.js';
import * as events from './events.js';
import type { Finding, Moment } from './events.js';
import type { WaitGraph } from './graph.js';
import { periodFor, Repeats, type Thresholds } from './thresholds.js';

/**
 * Finding a call's line takes a probe, so a round probes only this many of the oldest calls. A further call is
 * counted with a probed call that began on the same line. If there is none, it waits for a later round.
 */
const MOST_ASKED = 100;

/** A `run`, a wrapped call or a task, whose end somebody expects. */
export function isCall({ runsFunction, isOpenEnded, isExpected, primitive }: SpanRecord): boolean {
  return runsFunction && !isOpenEnded && !isExpected && !primitive.isTimed && !primitive.isFunction;
}

/** Whether the call needs no report: it is healthy, or it waits for something that is reported by itself. */
export function isAccountedFor(
  call: SpanRecord,
  graph: WaitGraph,
  isWanted: Thresholds['isWanted'],
): boolean {
  const isJob = ({ primitive }: SpanRecord): boolean => primitive.isTimed && isWanted(primitive);
  const explains = (inner: SpanRecord): boolean => {
    if (inner.isExpected || inner.isIdle) return inner.isAwaited;
    if (inner.phase === 'waiting') return inner.isAwaited && isWanted(inner.primitive);
    return isJob(inner) || (isCall(inner) && isWanted(inner.primitive));
  };
  return call.ancestors().some(isJob) || graph.nestedIn(call).some(explains);
}

export class SilentCalls {
  readonly #thresholds: Thresholds;
  readonly #calls: Repeats<SpanRecord>;
  /** When each line was last reported. */
  readonly #lines = new Map<string, number>();

  constructor(thresholds: Thresholds) {
    this.#thresholds = thresholds;
    this.#calls = new Repeats(thresholds);
  }

  /** One finding for each line. `isInStall` says whether a stall's report shows that call. */
  *find(
    records: Set<PrimitiveRecord>,
    moment: Moment,
    isInStall: (call: SpanRecord) => boolean,
  ): Generator<Finding> {
    const { interval, isWanted } = this.#thresholds;
    const { time } = moment;
    for (const [line, at] of this.#lines) if (time - at >= interval) this.#lines.delete(line);
    const byLine = new Map<string, SpanRecord[]>();
    const lineByStart = new Map<string, string>();
    let asked = 0;
    for (const call of this.#silent(records, time)) {
      if (isInStall(call) || isAccountedFor(call, moment.graph, isWanted)) continue;
      const start = `${call.primitive.kind} ${call.site ?? call.primitive.label}`;
      if (asked++ < MOST_ASKED) lineByStart.set(start, lineOf(call, moment.graph));
      const line = lineByStart.get(start);
      if (line === undefined) continue;
      if (byLine.get(line)?.push(call) === undefined) byLine.set(line, [call]);
    }
    for (const [line, calls] of byLine) {
      for (const call of calls) this.#calls.take(call, time);
      if (this.#lines.has(line)) continue;
      this.#lines.set(line, time);
      yield events.silent(calls, moment);
    }
  }

  *#silent(records: Set<PrimitiveRecord>, time: number): Generator<SpanRecord> {
    const { stallAfter, isWanted } = this.#thresholds;
    // A step is timed by the tick before it, and so may have come up to a period later.
    const quietFor = ({ activeAt, hasResumed }: SpanRecord): number =>
      time - activeAt - (hasResumed ? periodFor(this.#thresholds) : 0);
    for (const primitive of records) {
      const { holds } = primitive;
      for (let span = holds.peek(); span && time - span.since >= stallAfter; span = span.next) {
        const isSilent = isCall(span) && quietFor(span) >= stallAfter;
        if (isSilent && this.#calls.isDue(span, time) && isWanted(primitive)) yield span;
      }
    }
  }
}

/** Each task is a primitive of its own, and may have its own name. So names only count where there are no lines. */
function lineOf(call: SpanRecord, graph: WaitGraph): string {
  const { kind, label, isTransient } = call.primitive;
  const suspended = graph.showsAwaits ? graph.whereaboutsOf(call).stacks[0] : undefined;
  const sites = suspended?.slice(0, 2).map(({ site }) => site) ?? call.site;
  return JSON.stringify([isTransient && sites ? kind : label, sites]);
}
