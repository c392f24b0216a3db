// Makes one kind of call through one version, from a number of callers.
import { load } from '../release.js';
import { allAtOnce, answerWithCpuTime } from './cpu-time.js';

const [version, kind, callers] = [process.argv[2], process.argv[3], Number(process.argv[4])];
const { dual, KeyedSemaphore, map, ProcessingQueue, ReadWriteLock, Semaphore } =
  await load(version);
const task = async () => {};

const fromCallers = (call) => (count) =>
  allAtOnce(async () => {
    for (let i = 0; i < count / callers; i++) await call(i);
  })(callers);

const RUNS = {
  'semaphore.wrap': () => fromCallers(new Semaphore(10).wrap(task)),
  'semaphore.acquire'() {
    const semaphore = new Semaphore(10);
    return fromCallers(async () => (await semaphore.acquire()).release());
  },
  'KeyedSemaphore.run'() {
    const semaphore = new KeyedSemaphore(10);
    return fromCallers((n) => semaphore.run(n % 10, task));
  },
  'ReadWriteLock.read'() {
    const lock = new ReadWriteLock();
    return fromCallers(() => lock.read(task));
  },
  'queue.add'() {
    const queue = new ProcessingQueue(task, { workers: 10 });
    return fromCallers((item) => queue.add(item));
  },
  map: () => (count) => map(Array(count).fill(0), task, { concurrency: 10 }),
  'a small sync call'() {
    const [echo, value] = [dual(async (given) => given).sync, { id: 7, tags: ['a', 'b'] }];
    return (count) => {
      for (let i = 0; i < count / 10; i++) echo(value);
    };
  },
};

answerWithCpuTime(RUNS[kind]());
