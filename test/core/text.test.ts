import { expect, test } from 'vitest';
import { dual, Executor, map, ProcessingQueue, Queue, RateLimiter, Semaphore } from 'waitwise';
import { track } from '../support/async-tools.js';

const name = 'a\u009b31m\u202eb\u2028c\x1b\n\u200f\u061c\x7f';
const ESCAPED = String.raw`a\u009b31m\u202eb\u2028c\u001b`;

test.each(
  Object.entries({
    timeout: () => new Semaphore(0, { name }).acquire({ timeout: 1 }),
    weight: () => new RateLimiter({ limit: 1, per: 1 }, { name }).acquire({ weight: 2 }),
    closed() {
      const queue = new ProcessingQueue(() => {}, { name });
      return queue.close().then(() => queue.add());
    },
    map: () => map(new Queue(), () => {}, { name, timeout: 1 }),
    option: () => new Semaphore(1, { [name]: 1 }),
    symbol: () => new Semaphore(Symbol(name)),
    export: () => dual.module('node:os', import.meta)[name](),
    path: () => dual(() => {}, { executor: new Executor() })({ [name]() {} }),
  }),
)('control and direction characters are spelt out in the error of a %s', async (_, fail) => {
  const { message } = (await track((async () => fail())()).done).value;
  expect(message).toContain(ESCAPED);
  expect(message).toMatch(/^[ -~]*$/);
});
