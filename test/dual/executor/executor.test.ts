import { threadId } from 'node:worker_threads';
import { describe, expect, test, vi } from 'vitest';
import { ClosedError, dual, Executor, TimeoutError } from 'waitwise';
import { output, script } from '../../support/child.js';

describe.each(['threads', 'processes'])('an executor of %s', (kind) => {
  const act = (what) => {
    if (what === 'exit') process.exit(3);
    if (what === 'crash') return new Promise(() => setTimeout(() => JSON.parse('{')));
    if (what === 'function') return () => {};
    while (what === 'loop');
    return what ?? `${process.pid}/${process.getBuiltinModule('worker_threads').threadId}`;
  };

  test('runs async calls elsewhere, on at most its size, and sync calls here', async () => {
    await using executor = new Executor({ kind, size: 2 });
    const f = dual(act, { executor });
    const places = new Set(await f.map(Array(8)));
    expect([places.size, places.has(f.sync()), f.sync(), executor.workers]).toEqual([
      2,
      false,
      `${process.pid}/${threadId}`,
      2,
    ]);
    const value = { bytes: Buffer.from('x'), url: new URL('http://a/'), map: new Map([[1n, NaN]]) };
    expect(await f(value)).toEqual(value);
  });

  test('a crash or a timeout fails only its own job', async () => {
    await using executor = new Executor({ kind, size: 2 });
    const f = dual(act, { executor });
    const outcomes = await Promise.allSettled(
      ['a', 'exit', 'b', 'crash', 'function', Symbol('s'), 'c'].map((what) => f(what)),
    );
    expect(outcomes.map(({ value, reason }) => value ?? reason.code)).toEqual([
      'a',
      'WORKER_EXITED',
      'b',
      'WORKER_EXITED',
      'NOT_CLONEABLE',
      'NOT_CLONEABLE',
      'c',
    ]);
    await expect(f('loop', { sync: false, timeout: 300 })).rejects.toThrow(TimeoutError);
    expect(await f.map(['d', 'e'])).toEqual(['d', 'e']);
  });

  test('prunes idle workers, and refuses work once closed', async () => {
    const executor = new Executor({ kind, idleTimeout: 20 });
    const f = dual(act, { executor });
    await f('a');
    await vi.waitFor(() => expect(executor.workers).toBe(0), 20_000);
    expect(await f('b')).toBe('b');
    await executor.close();
    await expect(f('c')).rejects.toThrow(ClosedError);
  });

  test('holds the process while a job runs, and no longer', async () => {
    const code = `const executor = new Executor({ kind: '${kind}', idleTimeout: Infinity }), outer = 1;
      const nap = dual((n) => new Promise((resolve) => setTimeout(resolve, 100, n)), { executor });
      console.log(await nap(1), await nap(2), await dual(() => outer, { executor })().catch((error) => error.code))`;
    expect(await output(script(code))).toBe('1 2 NOT_SELF_CONTAINED');
  });
});
