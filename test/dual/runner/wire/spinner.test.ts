import { onTestFinished, expect, test, vi } from 'vitest';
import { SPIN_PROBE } from '../../../../src/dual/runner/wire/protocol.js';
import { SpinProbes } from '../../../../src/dual/runner/wire/spinner.js';

/** Plays calls against a fake clock. `call` gives a call's time, and whether its spin paid. */
function play(totalMs, call) {
  let ms = 0;
  const clock = vi.spyOn(process, 'uptime').mockImplementation(() => ms / 1000);
  onTestFinished(() => clock.mockRestore());
  const control = new Int32Array(SPIN_PROBE + 1);
  const probes = new SpinProbes(control);
  let inTrials = 0;
  while (ms < totalMs) {
    const isProbe = control[SPIN_PROBE] !== 0;
    const [took, hasPaid] = call(isProbe);
    ms += took;
    if (isProbe) inTrials += took;
    probes.note(hasPaid);
  }
  return inTrials / totalMs;
}

test('no probe is held while spinning pays, or while calls are slow', () => {
  expect(play(100, () => [0.002, true])).toBe(0);
  expect(play(10_000, () => [1, false])).toBe(0);
});

test('probes in vain become rare', () => {
  const share = play(10_000, (isProbe) => [isProbe ? 2 : 0.1, false]);
  expect(share).toBeGreaterThan(0.005);
  expect(share).toBeLessThan(0.02);
});

test('a probe that paid may be followed by another at once', () => {
  expect(play(100, (isProbe) => (isProbe ? [0.002, true] : [0.1, false]))).toBeGreaterThan(0.5);
});
