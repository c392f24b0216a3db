import { onTestFinished, expect, test, vi } from 'vitest';
import { TRIAL } from '../../../../src/dual/runner/wire/protocol.js';
import { Trials } from '../../../../src/dual/runner/wire/spinner.js';

/** Plays calls against a fake clock. `call` gives a call's time, and whether its spin paid. */
function play(totalMs, call) {
  let ms = 0;
  const clock = vi.spyOn(process, 'uptime').mockImplementation(() => ms / 1000);
  onTestFinished(() => clock.mockRestore());
  const control = new Int32Array(TRIAL + 1);
  const trials = new Trials(control);
  let inTrials = 0;
  while (ms < totalMs) {
    const isTrial = control[TRIAL] !== 0;
    const [took, hasPaid] = call(isTrial);
    ms += took;
    if (isTrial) inTrials += took;
    trials.note(hasPaid);
  }
  return inTrials / totalMs;
}

test('no trial is held while spinning pays, or while calls are slow', () => {
  expect(play(100, () => [0.002, true])).toBe(0);
  expect(play(10_000, () => [1, false])).toBe(0);
});

test('trials in vain become rare', () => {
  const share = play(10_000, (isTrial) => [isTrial ? 2 : 0.1, false]);
  expect(share).toBeGreaterThan(0.005);
  expect(share).toBeLessThan(0.02);
});

test('a trial that paid may be followed by another at once', () => {
  expect(play(100, (isTrial) => (isTrial ? [0.002, true] : [0.1, false]))).toBeGreaterThan(0.5);
});
