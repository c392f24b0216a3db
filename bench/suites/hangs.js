import { execFile, fork } from 'node:child_process';
import { once } from 'node:events';
import { promisify } from 'node:util';
import { freePort } from '../../test/support/redis-server.js';
import { fetchCpu } from '../paired-cpu.js';
import { buildRelease } from '../release.js';
import { expect } from '../timing.js';

/** Starts bench/workers/hung.js with that kind of heap. */
async function startHung(kind) {
  const execArgv = ['--expose-gc', `--inspect-port=127.0.0.1:${await freePort()}`];
  const child = fork(new URL('../workers/hung.js', import.meta.url), [kind], {
    execArgv,
    stdio: 'ignore',
  });
  await once(child, 'message');
  return {
    ask: async (question) => (child.send(question), (await once(child, 'message'))[0]),
    async inspect(...flags) {
      const args = ['dist/cli.js', 'inspect', child.pid, '--json', ...flags];
      return JSON.parse((await promisify(execFile)(process.execPath, args)).stdout);
    },
  };
}

/** Milliseconds from the start of the command to its end. */
async function timeToAnswer(kind, countOf, ...flags) {
  const { inspect } = await startHung(kind);
  const start = performance.now();
  expect(countOf(await inspect(...flags)) === 100_000, 'a count of 100,000');
  return performance.now() - start;
}

/** The longest pause of the event loop under `inspect`, as a multiple of that in the last release's search. */
async function pauseBesideSearch(kind) {
  const pauses = [];
  for (const look of [({ inspect }) => inspect(), ({ ask }) => ask('search')]) {
    const hung = await startHung(kind);
    await look(hung);
    pauses.push(await hung.ask('longest pause'));
  }
  return pauses[0] / pauses[1];
}

const calls = ({ stacks }) => stacks[0].count;
const answer = (name, targets, ...args) => ({
  name: `waitwise inspect${name}`,
  unit: 'ms',
  contenders: { waitwise: () => timeToAnswer(...args) },
  targets,
});

const cases = [
  answer(' on 100,000 suspended calls', [{ atMost: 5000 }], 'calls', calls),
  answer(' on 100,000 suspended calls, each with a caller', [{}], 'nested calls', calls),
  answer(
    ' on 100,000 waiters of a mutex',
    [{ atMost: 2000 }],
    'waiters',
    ({ primitives }) => primitives[0].waiting,
  ),
  { ...answer(' --deep on 100,000 suspended calls', [{}], 'calls', calls, '--deep'), rounds: 1 },
  ...[
    ['100 MB of small objects', 'objects'],
    ['100,000 suspended calls', 'calls'],
  ].map(([name, kind]) => ({
    name: `the pause of inspect against a plain search of the heap, ${name}`,
    unit: 'times',
    contenders: { waitwise: () => pauseBesideSearch(kind) },
    targets: [{ atMost: 1.5 }],
  })),
  {
    name: 'CPU of a loop of fetches under waitwise run',
    unit: 'times',
    contenders: { waitwise: () => fetchCpu('followed', 'plain', 'fetch-loop.js') },
    targets: [{ atMost: 1.3 }],
  },
];

export default buildRelease() ? cases : [];
