/** Turns what the tracker sees into OpenTelemetry metrics. It needs no promise hook and no stack. */
import type { Attributes, BatchObservableResult, Meter, Observable } from '@opentelemetry/api';
import { checkFunction, checkKeys } from '../core/check.js';
import { now } from '../core/clock.js';
import { requirePeer } from '../core/peers.js';
import { listenTo } from '../debug/channels.js';
import { guarded } from '../debug/publisher.js';
import type { PrimitiveRecord } from '../debug/tracking/records.js';
import { currentTracker, subscribe } from '../debug/tracking/subscription.js';
import type { Subscriber } from '../debug/tracking/tracker.js';
import type { DebugEvent } from '../debug/types.js';
import { Series } from './series.js';

export interface InstrumentOptions {
  /** By default, the meter `waitwise` of the global provider. */
  meter?: Meter | undefined;
}

const SECONDS = {
  unit: 's',
  advice: {
    explicitBucketBoundaries: [
      0.001, 0.005, 0.01, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300,
    ],
  },
};

interface Gauge {
  readonly instrument: Observable;
  /** Undefined if it does not apply to that primitive. */
  read(primitive: PrimitiveRecord): number | undefined;
  combine(a: number, b: number): number;
}

const sum = (a: number, b: number): number => a + b;

function capacityOf(primitive: PrimitiveRecord): number | undefined {
  const { capacity, workers } = primitive.facts();
  const most = capacity ?? workers;
  return primitive.keyNumber === undefined && Number.isFinite(most) ? (most as number) : undefined;
}

function gaugesOf(meter: Meter): Gauge[] {
  const counted = (name: string, unit: string, description: string): Observable =>
    meter.createObservableUpDownCounter(`waitwise.primitive.${name}`, { unit, description });
  return [
    {
      instrument: counted('waiting', '{caller}', 'Callers that wait.'),
      read: (primitive) => primitive.facts().waiting ?? 0,
      combine: sum,
    },
    {
      instrument: counted(
        'holding',
        '{caller}',
        'Callers in this thread that hold it, or jobs that run.',
      ),
      read: ({ holds }) => holds.size,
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
      read: ({ holds }) => (now() - (holds.peek()?.since ?? Infinity)) / 1000,
      combine: Math.max,
    },
  ];
}

function collect(gauges: Gauge[], series: Series, result: BatchObservableResult): void {
  const records = [...(currentTracker()?.records ?? [])];
  for (const primitive of records) primitive.dropStandIns();
  for (const { instrument, read, combine } of gauges) {
    // A series whose primitives are gone must fall to 0, or its last value would stand.
    const values = new Map<Attributes, number>(
      read === capacityOf ? [] : Array.from(series.all, (attributes) => [attributes, 0]),
    );
    for (const primitive of records) {
      const [attributes, value] = [series.of(primitive), read(primitive)];
      if (value !== undefined) values.set(attributes, combine(values.get(attributes) ?? 0, value));
    }
    for (const [attributes, value] of values) result.observe(instrument, value, attributes);
  }
}

function recorderFor(meter: Meter, series: Series): Subscriber {
  const waits = meter.createHistogram('waitwise.primitive.wait.duration', {
    ...SECONDS,
    description: 'How long callers waited.',
  });
  const holds = meter.createHistogram('waitwise.primitive.hold.duration', {
    ...SECONDS,
    description: 'How long callers held it, or attempts ran.',
  });
  const jobs = meter.createCounter('waitwise.queue.jobs', {
    unit: '{job}',
    description: 'Jobs that have ended, and attempts that were repeated.',
  });
  return {
    stacks: false,
    isMetrics: true,
    findsEarlier: true,
    left: ({ primitive, phase, since, isEarlier, isIdle, hasWaited }, time) =>
      guarded(() => {
        if (isEarlier || isIdle) return;
        const attributes = series.of(primitive);
        if (phase === 'waiting') return waits.record((time - since) / 1000, attributes);
        // A call that got in at once has waited for no time, which belongs in the histogram too.
        if (!hasWaited && !primitive.isFunction) waits.record(0, attributes);
        if (!primitive.kind.endsWith('RateLimiter'))
          holds.record((time - since) / 1000, attributes);
      }),
    jobEnded: (primitive, outcome) =>
      guarded(() => jobs.add(1, { ...series.of(primitive), 'waitwise.job.outcome': outcome })),
  };
}

/** Reports the load of every primitive as metrics, and returns what stops it. It works with or without debugging. */
export function instrument(options: InstrumentOptions = {}): () => void {
  checkKeys(options, ['meter']);
  const meter =
    options.meter ??
    requirePeer<typeof import('@opentelemetry/api')>(
      '@opentelemetry/api',
      'waitwise/otel',
    ).metrics.getMeter('waitwise');
  checkFunction('meter.createHistogram', meter.createHistogram);
  const [series, gauges] = [new Series(), gaugesOf(meter)];
  const instruments = gauges.map((gauge) => gauge.instrument);
  const onCollect = collect.bind(undefined, gauges, series);
  const events = meter.createCounter('waitwise.debug.events', {
    unit: '{event}',
    description: 'What the debug daemon has reported.',
  });
  const onEvent = (event: DebugEvent): void => {
    if (!event.duplicate)
      guarded(() => events.add(1, { ...series.of(event), 'waitwise.debug.event': event.event }));
  };

  const unsubscribe = subscribe(recorderFor(meter, series));
  const stopListening = listenTo('waitwise', onEvent);
  meter.addBatchObservableCallback(onCollect, instruments);
  return () => {
    meter.removeBatchObservableCallback(onCollect, instruments);
    stopListening();
    unsubscribe();
  };
}
