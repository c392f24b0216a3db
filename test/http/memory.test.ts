import { expect, test } from 'vitest';
import { output } from '../support/child.js';

test.each(['origins', 'routes'])('memory does not grow with the number of %s', async (what) => {
  const bytesEach = await output(['--expose-gc', 'test/fixtures/many-routes.js', what]);
  expect(Number(bytesEach)).toBeLessThan(50);
});
