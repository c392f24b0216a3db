import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { expect, field, heapUsed, perOperation } from '../timing.js';

const worker = (name) => new URL(`../workers/${name}.js`, import.meta.url);

const makers = {
  waitwise: async () => (await import(worker('echo-dual'))).echo.sync,
  synckit: async () =>
    (await import('synckit')).createSyncFn(fileURLToPath(worker('echo-synckit'))),
  'make-synchronized': async () =>
    (await import('make-synchronized')).makeDefaultExportSynchronized(worker('echo')),
};
const PEERS = ['synckit', 'make-synchronized'];

const roundTrip = (name, value, count, speed, { warmUps, ...conditions } = {}) => ({
  name: `sync call, ${name}`,
  ...conditions,
  contenders: field(makers, (echo) => {
    const argument = value();
    const run = () => {
      for (let i = 0; i < count; i++) echo(argument);
    };
    return perOperation(count, run, { warmUps });
  }),
  targets: [{ against: PEERS, speed }],
});

const smallObject = () => ({ id: 7, name: 'Ada', tags: ['a', 'b'], active: true });

/** Shaped like a syntax tree. */
function tree(size, start) {
  const place = { start, end: start + size * 7 };
  if (size < 3)
    return {
      type: 'Identifier',
      ...place,
      name: `name${start % 997}`,
      notes: size === 2 ? tree(1, start) : null,
    };
  const half = (size - 1) >> 1;
  const [left, right] = [tree(half, start), tree(size - 1 - half, start + half * 7)];
  return size % 2 === 0
    ? { type: 'CallExpression', ...place, callee: left, arguments: [right], optional: false }
    : { type: 'BinaryExpression', ...place, left, operator: '+', right };
}

const firstCall = (make) => async () => {
  const start = performance.now();
  expect((await make())(1) === 1, 'an echo');
  return performance.now() - start;
};

const sourceForm = async () => (await import('waitwise')).dual(async (value) => value).sync;

async function cpuShare(run) {
  const [cpu, start] = [process.cpuUsage(), performance.now()];
  await run();
  const { user, system } = process.cpuUsage(cpu);
  return (user + system) / 10 / (performance.now() - start);
}

export default [
  roundTrip('a number', () => 42, 2000, 10),
  roundTrip('a short string', () => 'hello, world', 2000, 10),
  roundTrip('a small object', smallObject, 2000, 10, { rounds: 20 }),
  roundTrip('a small object, after 30,000 calls', smallObject, 2000, undefined, {
    warmUps: 15,
    rounds: 5,
  }),
  roundTrip('1 MB of bytes', () => new Uint8Array(1e6).fill(7), 100, 1, { rounds: 5 }),
  roundTrip('1 MB of text', () => 'lorem ipsum '.repeat(83_334), 50, 1, { rounds: 5 }),
  roundTrip('16 MB of bytes', () => new Uint8Array(16e6).fill(7), 5, 1, { rounds: 5 }),
  roundTrip('16 MB of text', () => 'lorem ipsum '.repeat(1_333_334), 5, 1, { rounds: 5 }),
  roundTrip('a tree of 10,000 nodes', () => tree(10_000, 0), 3, 1, { rounds: 5 }),
  roundTrip('pinned to one core', () => 42, 2000, 1 / 1.2, { pinned: true }),
  roundTrip('both cores busy', () => 42, 2000, 1 / 1.2, { busy: true }),
  {
    name: 'a callback of dual.proxy, against a small sync call',
    unit: 'times',
    rounds: 9,
    contenders: {
      async waitwise() {
        const { dual } = await import('waitwise/dual');
        const [echo, value, count] = [await makers.waitwise(), smallObject(), 2000];
        const callBack = dual(async (fn, argument, times) => {
          while (times-- > 0) fn(argument);
        });
        const identity = dual.proxy((given) => given);
        const calls = () => {
          for (let i = 0; i < count; i++) echo(value);
        };
        const callbacks = () => callBack.sync(identity, value, count);
        const options = { warmUps: 15 };
        return (
          (await perOperation(count, callbacks, options)) /
          (await perOperation(count, calls, options))
        );
      },
    },
    targets: [{ atMost: 2 }],
  },
  ...Object.entries({ module: makers.waitwise, source: sourceForm }).map(([form, make]) => ({
    name: `import and first sync call, ${form} form`,
    unit: 'ms',
    rounds: 11,
    contenders: { waitwise: firstCall(make), synckit: firstCall(makers.synckit) },
    targets: [{ against: ['synckit'], speed: 1 }],
  })),
  {
    name: 'CPU of an idle runner',
    unit: '% of a core',
    rounds: 1,
    contenders: field({ waitwise: makers.waitwise }, async (echo) => {
      for (let i = 0; i < 1000; i++) echo(i);
      await sleep(300);
      return cpuShare(() => sleep(2000));
    }),
    targets: [{ atMost: 0.5 }],
  },
  {
    name: 'CPU of sync calls that wait 100 ms',
    unit: '% of a core',
    rounds: 1,
    contenders: {
      async waitwise() {
        const nap = (await import('waitwise')).dual(
          async () => new Promise((resolve) => setTimeout(resolve, 100)),
        );
        for (let i = 0; i < 3; i++) nap.sync();
        return cpuShare(() => Array.from({ length: 20 }, () => nap.sync()));
      },
    },
    targets: [{ atMost: 2 }],
  },
  {
    name: "longest gap in the runner's 1 ms timer and socket echo, over a million calls",
    unit: 'ms',
    rounds: 3,
    contenders: {
      async waitwise() {
        const { dual } = await import('waitwise');
        const echo = dual(async (value) => value);
        const startPinging = dual(async () => {
          const net = await import('node:net');
          const server = net.createServer((socket) => socket.pipe(socket)).listen(0, '127.0.0.1');
          await new Promise((resolve) => server.once('listening', resolve));
          const socket = net.connect(server.address().port, '127.0.0.1').setNoDelay();
          const state = (globalThis.pings = { last: performance.now(), longest: 0 });
          socket.on('data', () => {
            state.longest = Math.max(state.longest, performance.now() - state.last);
            state.last = performance.now();
            setTimeout(() => socket.write('.'), 1);
          });
          socket.write('.');
        });
        const longestGap = dual(async () =>
          Math.max(globalThis.pings.longest, performance.now() - globalThis.pings.last),
        );
        startPinging.sync();
        for (let i = 0; i < 1_000_000; i++) echo.sync(i);
        return longestGap.sync();
      },
    },
    targets: [{ atMost: 50 }],
  },
  {
    name: "runner's heap left by 100,000 disposed instances",
    unit: 'kB',
    rounds: 1,
    contenders: {
      async waitwise() {
        const { dual } = await import('waitwise');
        const Box = dual.class(
          class {
            contents = Array.from({ length: 20 }, () => 'thing');
            async open() {}
          },
        );
        const churn = (count) => {
          for (let i = 0; i < count; i++) new Box({ sync: true })[Symbol.dispose]();
          return runnerHeap.sync();
        };
        const runnerHeap = dual(heapUsed, { thread: 'worker' });
        const before = churn(10_000);
        return Math.max(0, churn(100_000) - before) / 1000;
      },
    },
    targets: [{ atMost: 500 }],
  },
];
