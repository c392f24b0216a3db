import { onTestFinished } from 'vitest';
import { enableDebug, snapshot } from 'waitwise/debug';

/** Turns debugging on until the end of the test, and collects its events. */
export function observe(options) {
  const events = [];
  const onEvent = (event) => events.push(event);
  const stop = enableDebug({ logger: false, stacks: false, onEvent, ...options });
  onTestFinished(stop);
  return { events, stop };
}

export const seen = (name) => snapshot().primitives.find((primitive) => primitive.name === name);
