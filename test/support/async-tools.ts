import FakeTimers from '@sinonjs/fake-timers';
import { onTestFinished, vi } from 'vitest';

const realSetImmediate = setImmediate;

/** Lets all pending microtasks run. */
export const settle = () => new Promise((resolve) => realSetImmediate(resolve));

/** Fakes the clock until the end of the test. */
export function fakeClock() {
  const clock = FakeTimers.install({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
  onTestFinished(() => void clock.uninstall());
  return clock;
}

export function deferred() {
  let resolve, reject;
  const promise = new Promise((res, rej) => ([resolve, reject] = [res, rej]));
  return { promise, resolve, reject };
}

/** Follows a promise, so that a test can look at its state. */
export function track(promise) {
  const tracked = { state: 'pending', value: undefined, done: undefined };
  const end = (state) => (value) => Object.assign(tracked, { state, value });
  tracked.done = promise.then(end('fulfilled'), end('rejected'));
  return tracked;
}

export const range = (count) => Array.from({ length: count }, (_, i) => i);

export async function collect(source) {
  const items = [];
  for await (const item of source) items.push(item);
  return items;
}

export function thrownBy(fn) {
  try {
    fn();
  } catch (error) {
    return error;
  }
  throw new Error('nothing was thrown');
}

/** A function whose calls the test ends by hand. */
export function manual() {
  const calls = [];
  const fn = (item, context) => {
    const call = { item, context, ...deferred() };
    calls.push(call);
    return call.promise;
  };
  const finish = (index, value = calls[index].item) => (calls[index].resolve(value), settle());
  const fail = (index, error) => (calls[index].reject(error), settle());
  return { fn, calls, finish, fail, items: () => calls.map((call) => call.item) };
}

/** Collects garbage until `isDone`. */
export async function collectGarbage(isDone) {
  for (let round = 0; round < 200; round++) {
    await settle();
    globalThis.gc();
    await settle();
    if (await isDone()) return;
  }
  throw new Error('it was not collected');
}

/** Seeded and quick, unless `npm run soak` asks for more. */
export const propertyRuns = (numRuns) => ({
  seed: Number(process.env.WAITWISE_SEED ?? 20261220),
  numRuns: numRuns * Number(process.env.WAITWISE_SOAK ?? 1),
});

/** Rows for `describe.each`, titled by class name. */
export const named = (classes) => classes.map((Class) => [Class.name, Class]);

/** Keeps the thread busy, as work without I/O does. */
export function spin(ms) {
  for (const end = performance.now() + ms; performance.now() < end;);
}

/** Collects the warnings of the process until the end of the test. */
export function warnings() {
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => spy.mockRestore());
  return () => spy.mock.calls.map(([message]) => message.split('\n')[0]);
}

/** `levels` objects, each inside the one before. */
export function nested(levels, wrap = (next) => ({ next })) {
  let value = null;
  while (levels-- > 0) value = wrap(value);
  return value;
}
