import { describe, expect, test, vi } from 'vitest';
import { CancelledError, createTask, TimeoutError } from 'waitwise';
import { settle } from '../support/async-tools.js';
import { output, script } from '../support/child.js';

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

test('a task that is cancelled with any reason needs no handler, but its own timeout does', async () => {
  const code = `process.on('unhandledRejection', (error) => console.log(error.primitive));
    const never = () => new Promise(() => {});
    const timeout = await new AsyncEvent({ name: 'other' }).wait({ timeout: 1 }).catch((error) => error);
    for (const reason of [timeout, null, 0]) {
      createTask(never).cancel(reason);
      createTask(never, { signal: AbortSignal.abort(reason) });
    }
    createTask(never, { name: 'own', timeout: 1 });`;
  expect(await output(script(code))).toBe('own');
});
