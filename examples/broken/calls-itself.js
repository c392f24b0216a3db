// A wrapped function calls itself until its permits are gone.
import { Semaphore } from 'waitwise';

const disk = new Semaphore(3, { name: 'disk' });

const walk = disk.wrap(async (depth) => {
  if (depth > 0) await walk(depth - 1); // guilty
});

await walk(5);
