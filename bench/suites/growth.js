// Paths where two features meet, at two sizes. A cost that is quadratic would show as 100 times.
// Where the smaller size would fit V8's young generation and the larger not, both are made larger.
import { expect, growth, solo } from '../timing.js';

const range = (count) => Array.from({ length: count }, (_, i) => i);

function ring(count) {
  const users = range(count).map((id) => ({ id }));
  for (const user of users)
    user.friends = [1, 7, 49].map((step) => users[(user.id + step) % count]);
  return users;
}

function chain(levels, link) {
  let value = null;
  while (levels-- > 0) value = link(value);
  return value;
}

const keyed =
  (make) =>
  ({ dual }, count) => {
    const [f, value] = [dual(() => 0, { cache: true }), make(count)];
    return () => f(value);
  };

const crossing =
  (make, options) =>
  ({ dual }, count) => {
    const [echo, value] = [dual((given) => given, options), make(count)];
    return () => echo(value);
  };

const paths = [
  ['the key of a cyclic graph', 50_000, keyed(ring)],
  [
    'the key of a graph of shared parts',
    9000,
    keyed((levels) => chain(levels, (next) => [next, next])),
  ],
  ['a cyclic graph to the runner and back', 50_000, crossing(ring, { thread: 'worker' })],
  [
    'a deep value to the runner and back',
    10_000,
    crossing((levels) => chain(levels, (next) => ({ next })), { thread: 'worker' }),
  ],
  ['a cyclic graph to a process and back', 50_000, crossing(ring, { executor: 'processes' })],
  [
    'a sync f.map behind a limit',
    100_000,
    ({ dual, Semaphore }, count) => {
      const semaphore = new Semaphore(0);
      const f = dual((n) => n, { semaphore, default: 'sync' });
      // Every call has to wait until the source has been read.
      function* items() {
        yield* range(count);
        semaphore.capacity = 1;
      }
      return () => f.map(items());
    },
  ],
  [
    'cached calls under map',
    100_000,
    ({ dual, map }, count) => {
      const [f, items] = [
        dual(async ({ n }) => n, { cache: true }),
        range(count).map((n) => ({ n: n >> 1 })),
      ];
      return () => map(items, f, { concurrency: 10 });
    },
  ],
  [
    'a cancelled map that gives its items back',
    20_000,
    ({ ProcessingQueue, Queue, Semaphore }, count) => {
      const [source, controller] = [new Queue(), new AbortController()];
      const jobs = new ProcessingQueue(() => {}, { workers: count, semaphore: new Semaphore(0) });
      for (const n of range(count)) source.tryPut(n);
      return async () => {
        const mapped = jobs.map(source, { signal: controller.signal }).catch(() => {});
        while (source.size > 0) await new Promise(setImmediate);
        controller.abort();
        await mapped;
        expect(source.size === count, 'every item back');
      };
    },
  ],
  [
    'reads of a stream, all at once',
    300_000,
    ({ map }, count) =>
      () => {
        const stream = map(range(count), (n) => n)[Symbol.asyncIterator]();
        return Promise.all(range(count).map(() => stream.next()));
      },
  ],
];

export default paths.map(([name, size, prepare]) => ({
  name: `${name}, ${size.toLocaleString('en')} against a tenth`,
  unit: 'times',
  flags: ['--max-old-space-size=512'],
  contenders: solo((waitwise) => growth((count) => prepare(waitwise, count), size)),
  targets: [{ atMost: 15 }],
}));
