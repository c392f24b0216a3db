// Turning debugging on searches the heap for earlier primitives, which takes most of a second in a test's process.
// So each test begins as a new process does: the heap is searched only once the test has made a primitive itself.
import { beforeEach } from 'vitest';

beforeEach(() => {
  const seam = globalThis[Symbol.for('waitwise.state')]?.['observer 2'];
  if (seam !== undefined) seam.hasUnobserved = false;
});
