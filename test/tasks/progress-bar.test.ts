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

/** Gives the text after the bar, as it would be drawn at each [time, progress]. */
function drawn(options, steps) {
  const clock = fakeClock();
  const { stderr } = process;
  const before = stderr.isTTY;
  const write = vi.spyOn(stderr, 'write').mockReturnValue(true);
  onTestFinished(() => ((stderr.isTTY = before), write.mockRestore()));
  stderr.isTTY = true;
  const draw = progressBar(options);
  for (const [time, progress] of steps) {
    clock.tick(time - clock.now);
    draw(progress);
  }
  return write.mock.calls.map(([line]) => line.split('\x1b')[0].replace(/^\r[█░]* ?/, ''));
}

test('it shows the rate and the time left, and earlier work counts only as done', () => {
  const steps = [1, 2, 4].map((done) => [500 * done, { done, total: 8000 }]);
  expect(drawn({ initial: 2000 }, steps).at(-1)).toBe('2004/10000, 2/s, 1:06:38 left');
});

test('the rate follows the recent past', () => {
  const steps = [
    [100, { done: 1 }],
    [1000, { done: 500 }],
    [61_000, { done: 503 }],
  ];
  expect(drawn({}, steps)).toEqual(['1 done', '500 done, 500/s', '503 done, 3/min']);
});

test('a count that begins high is no burst of speed', () => {
  const steps = [
    [100, { done: 900, total: 1000 }],
    [1100, { done: 901, total: 1000 }],
  ];
  expect(drawn({}, steps)).toEqual(['900/1000', '901/1000, 1/s, 1:39 left']);
  expect(() => progressBar({ initial: -1 })).toThrow('initial must be an integer from 0');
});
