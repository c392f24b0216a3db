import { expect, onTestFinished, test, vi } from 'vitest';
import { progressBar } from 'waitwise';
import { fakeClock } from '../support/async-tools.js';

test.each([
  [true, ['\rnew line 1 done\x1b[K', `\rnew line ${'█'.repeat(24)} 3/3\x1b[K\n`]],
  [false, []],
])('progressBar with a terminal: %s', (isTTY, expected) => {
  fakeClock();
  const { stderr } = process;
  const before = stderr.isTTY;
  const write = vi.spyOn(stderr, 'write').mockReturnValue(true);
  onTestFinished(() => ((stderr.isTTY = before), write.mockRestore()));
  stderr.isTTY = isTTY;
  const draw = progressBar({ name: 'new\nline' });
  for (const progress of [{ done: 1 }, { done: 2 }, { done: 3, total: 3 }]) draw(progress);
  expect(write.mock.calls.flat()).toEqual(expected);
});
