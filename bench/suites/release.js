import { fetchCpu, pairedCpu } from '../paired-cpu.js';
import { buildRelease, RELEASE } from '../release.js';

const CALLS = 20_000;

const hotPath = (kind, callers) => ({
  name: `CPU of ${kind}${{ 1: ', one caller', 100: ', 100 callers' }[callers] ?? ''}`,
  unit: 'times',
  // What the compiler makes of a hot path differs from one process to the next.
  rounds: 11,
  contenders: {
    waitwise: () => pairedCpu('hot-path.js', ['present', RELEASE], CALLS, kind, callers),
  },
  targets: [{ atMost: 1.1 }],
});

const cases = [
  ...['semaphore.wrap', 'semaphore.acquire', 'queue.add'].flatMap((kind) => [
    hotPath(kind, 1),
    hotPath(kind, 100),
  ]),
  hotPath('KeyedSemaphore.run', 1),
  hotPath('ReadWriteLock.read', 1),
  hotPath('map'),
  hotPath('a small sync call'),
  ...['a GET', "an SDK's POST", 'a Request with a body'].map((call) => ({
    name: `CPU of limitFetch for ${call}`,
    unit: 'times',
    contenders: {
      waitwise: () => fetchCpu(`present:${call}`, `${RELEASE}:${call}`, 'limited-fetcher.js'),
    },
    targets: [{ atMost: 1 }],
  })),
];

export default buildRelease() ? cases : [];
