/**
 * The metrics that are read at each collection.
 *
 * The SDK exports a series' last value for as long as no new one is observed. So a series that has been seen is
 * observed for ever, as 0 once its primitives are gone or nothing is instrumented any more.
 */
import type { Attributes, BatchObservableResult, Meter, Observable } from '@opentelemetry/api';
import type { PrimitiveRecord, SpanRecord } from '../debug/tracking/records.js';
import { currentTracker } from '../debug/tracking/subscription.js';
import type { Recorder } from './recorder.js';
import { Series } from './series.js';

interface Gauge {
  readonly instrument: Observable;
  /** Undefined if it does not apply to that primitive. */
  read(primitive: PrimitiveRecord, time: number): number | undefined;
  combine(a: number, b: number): number;
  readonly seen: Set<Attributes>;
}

const sum = (a: number, b: number): number => a + b;

function capacityOf({ subject, keyNumber }: PrimitiveRecord): number | undefined {
  const { capacity, workers } = subject?.describe() ?? {};
  const most = capacity ?? workers;
  return keyNumber === undefined && Number.isFinite(most) ? (most as number) : undefined;
}

/** A permit of a primitive that has been collected holds nobody up. A call that hangs in it still hangs. */
function holdersOf({
  holds,
  subject,
}: PrimitiveRecord): Pick<PrimitiveRecord['holds'], 'size' | 'peek'> {
  if (subject !== undefined) return holds;
  const calls: SpanRecord[] = [...holds].filter(({ runsFunction }) => runsFunction);
  return { size: calls.length, peek: () => calls[0] };
}

function gaugesOf(meter: Meter): Gauge[] {
  const counted = (name: string, unit: string, description: string): Observable =>
    meter.createObservableUpDownCounter(`waitwise.primitive.${name}`, { unit, description });
  const gauges: Omit<Gauge, 'seen'>[] = [
    {
      instrument: counted('waiting', '{caller}', 'Callers that wait.'),
      read: ({ subject, waits }) => (subject ? (subject.describe().waiting ?? 0) : waits.size),
      combine: sum,
    },
    {
      instrument: counted(
        'holding',
        '{caller}',
        'Callers in this thread that hold it, or jobs that run.',
      ),
      read: (primitive) => holdersOf(primitive).size,
      combine: sum,
    },
    {
      instrument: counted('capacity', '{permit}', 'Its permits or workers.'),
      read: capacityOf,
      combine: sum,
    },
    {
      instrument: meter.createObservableGauge('waitwise.primitive.oldest_holder.age', {
        unit: 's',
        description: 'How long the oldest holder has held it.',
      }),
      read: (primitive, time) => (time - (holdersOf(primitive).peek()?.since ?? time)) / 1000,
      combine: Math.max,
    },
  ];
  return gauges.map((gauge) => ({ ...gauge, seen: new Set() }));
}

/**
 * One for each meter, however often the meter is instrumented. With two, the zeros of a stopped one would hide the
 * later one's values.
 */
export class Gauges {
  readonly series = new Series();
  /** Unset after a stop. */
  recorder: Recorder | undefined;
  readonly #gauges: Gauge[];

  constructor(meter: Meter) {
    this.#gauges = gaugesOf(meter);
    const instruments = this.#gauges.map(({ instrument }) => instrument);
    meter.addBatchObservableCallback((result) => this.#collect(result), instruments);
  }

  #collect(result: BatchObservableResult): void {
    this.recorder?.flush();
    const tracker = this.recorder && currentTracker();
    const [records, time] = [[...(tracker?.records ?? [])], tracker?.now() ?? 0];
    for (const primitive of records) primitive.dropStandIns();
    for (const { instrument, read, combine, seen } of this.#gauges) {
      const values = new Map(Array.from(seen, (attributes) => [attributes, 0]));
      for (const primitive of records) {
        const [attributes, value] = [this.series.of(primitive), read(primitive, time)];
        if (value === undefined) continue;
        seen.add(attributes);
        values.set(attributes, combine(values.get(attributes) ?? 0, value));
      }
      for (const [attributes, value] of values) result.observe(instrument, value, attributes);
    }
  }
}
