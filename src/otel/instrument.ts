/** Turns what the tracker sees into OpenTelemetry metrics. It needs no promise hook and no stack. */
import type { Attributes, BatchObservableResult, Meter, Observable } from '@opentelemetry/api';
import { checkFunction, checkKeys } from '../core/check.js';
import { now } from '../core/clock.js';
import { requirePeer } from '../core/peers.js';
import { listenTo } from '../debug/channels.js';
import { guarded } from '../debug/publisher.js';
import type { PrimitiveRecord } from '../debug/tracking/records.js';
import { currentTracker, subscribe } from '../debug/tracking/subscription.js';
import type { DebugEvent } from '../debug/types.js';
import { Recorder } from './recorder.js';
import { Series } from './series.js';

/** Where `instrument` sends its metrics. */
interface InstrumentOptions {
  /** By default, the meter `waitwise` of the global provider. */
  meter?: Meter | undefined;
}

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
  const recorder = new Recorder(meter, series);
  const onCollect = (result: BatchObservableResult): void => {
    recorder.flush();
    collect(gauges, series, result);
  };
  const events = meter.createCounter('waitwise.debug.events', {
    unit: '{event}',
    description: 'What the debug daemon has reported.',
  });
  const onEvent = (event: DebugEvent): void => {
    if (!event.duplicate)
      guarded(() => events.add(1, { ...series.of(event), 'waitwise.debug.event': event.event }));
  };

  const unsubscribe = subscribe(recorder);
  const stopListening = listenTo('waitwise', onEvent);
  meter.addBatchObservableCallback(onCollect, instruments);
  return () => {
    meter.removeBatchObservableCallback(onCollect, instruments);
    stopListening();
    unsubscribe();
    recorder.flush();
  };
}
