// The path that fails forgets to set the event.
import { AsyncEvent } from 'waitwise';

const ready = new AsyncEvent({ name: 'ready' });

Promise.reject(new Error('no config')).then(
  () => ready.set(),
  () => {},
);

setTimeout(() => {}, 1000);
await ready.wait(); // guilty
