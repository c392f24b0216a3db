// Fills its heap in one of several ways, and then tells the longest pause of its event loop since.
import { load, RELEASE } from '../release.js';

const kind = process.argv[2];
const kept = (globalThis.kept = []);
const times = (count, make) => Array.from({ length: count }, make);

async function inner() {
  await new Promise((resolve) => kept.push(resolve));
}

async function outer() {
  await inner();
}

await {
  calls: () => void times(100_000, inner),
  'nested calls': () => void times(100_000, outer),
  async waiters() {
    const mutex = new (await load('present')).Mutex({ name: 'crowded' });
    kept.push(
      mutex,
      mutex.tryAcquire(),
      times(100_000, () => mutex.acquire()),
    );
  },
  objects() {
    while (process.memoryUsage().heapUsed < 100e6)
      kept.push(times(50_000, (_, n) => ({ n, text: `${n}x` })));
  },
}[kind]();

async function search() {
  kept.push(new (await load(RELEASE)).Mutex());
  (await load(RELEASE, 'debug')).snapshot();
}

globalThis.gc();
let [last, longest] = [performance.now(), 0];
function tick() {
  longest = Math.max(longest, performance.now() - last);
  last = performance.now();
}
setInterval(tick, 1);

process.on('disconnect', () => process.exit());
process.on('message', async (question) => {
  if (question === 'search') await search();
  tick();
  process.send(longest);
});
process.send('ready');
