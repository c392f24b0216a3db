import { describe, expect, test, vi } from 'vitest';
import { CancelledError, createTask, TimeoutError } from 'waitwise';
import { settle } from '../support/async-tools.js';

describe('createTask', () => {
  test('starts at once, and follows its function', async () => {
    const [good, bad] = [createTask(() => 1, { name: 'good' }), createTask(() => JSON.parse('{'))];
    expect([good.status, await good, good.status, good.name]).toEqual([
      'running',
      1,
      'fulfilled',
      'good',
    ]);
    await expect(bad).rejects.toThrow(SyntaxError);
    good.cancel();
    expect([bad.status, good.status]).toEqual(['rejected', 'fulfilled']);
  });

  test('cancel rejects at once and aborts, and needs no handler', async () => {
    let seen;
    const task = createTask((signal) => new Promise(() => (seen = signal)));
    task.cancel();
    await settle();
    expect([task.status, seen.reason]).toEqual(['cancelled', expect.any(CancelledError)]);
    await expect(task).rejects.toBe(seen.reason);
  });

  test('takes a signal and a timeout', async () => {
    const fn = vi.fn();
    await expect(createTask(fn, { signal: AbortSignal.abort('early') })).rejects.toBe('early');
    expect(fn).not.toHaveBeenCalled();
    await expect(createTask(() => new Promise(() => {}), { timeout: 1 })).rejects.toThrow(
      TimeoutError,
    );
  });
});
