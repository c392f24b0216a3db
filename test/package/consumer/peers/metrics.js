// Prints the capacity of a semaphore, as read from the global provider of metrics.
import { metrics } from '@opentelemetry/api';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { Semaphore } from 'waitwise';
import { instrument } from 'waitwise/otel';

const reader = new MetricReader();
metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
instrument();
const db = new Semaphore(7, { name: 'db' });
await db.run(() => {});

const [scope] = (await reader.collect()).resourceMetrics.scopeMetrics;
const pointOf = (end) =>
  scope.metrics.find(({ descriptor }) => descriptor.name.endsWith(end)).dataPoints[0].value;
console.log(pointOf('capacity'), pointOf('hold.duration').count, db.available);
