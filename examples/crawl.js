// node examples/crawl.js [url ...]
// Fetches URLs within a rate limit, makes a sync call, and shows what a stall looks like.
import { createHash } from 'node:crypto';
import { dual, Mutex, progressBar, Semaphore, SmartProcessingQueue } from 'waitwise';
import { enableDebug } from 'waitwise/debug';
import { limitFetch } from 'waitwise/http';
import { startServer } from './servers/start.js';

const server = process.argv.length > 2 ? undefined : await startServer('limited');
const urls = server
  ? Array.from({ length: 300 }, (_, i) => `${server.url}/page/${Math.floor(i * 0.8)}`)
  : process.argv.slice(2);

// 1. Limit a function.
const hashing = new Semaphore(2, { name: 'hashing' });
const fingerprint = hashing.wrap(async (text) => createHash('sha256').update(text).digest('hex'));

// 2. Keep to each server's rate limit, which is learnt from its responses.
// Calls for the same URL share one request.
const politeFetch = limitFetch();
const pages = new SmartProcessingQueue(
  async (url, { signal }) => {
    const response = await politeFetch(url, { signal });
    return { status: response.status, hash: await fingerprint(await response.text()) };
  },
  { name: 'pages', workers: 8, jobTimeout: 10_000 },
);

const tally = {};
const draw = progressBar({ name: 'fetching' });
let done = 0;
await Promise.all(
  urls.map(async (url) => {
    const outcome = await pages.add(url).then(
      ({ status }) => `status ${status}`,
      (error) => (console.error(`${url}: ${error.cause?.message ?? error.message}`), 'failed'),
    );
    tally[outcome] = (tally[outcome] ?? 0) + 1;
    draw({ done: ++done, total: urls.length });
  }),
);
console.log(`${urls.length} URLs in ${pages.stats().added} requests:`, tally);

// 3. Call an async function without awaiting it.
const statusOf = dual(async (url) => (await fetch(url)).status);
try {
  console.log('sync call:', statusOf(urls[0], { sync: true, timeout: 10_000 }));
} catch (error) {
  console.log('sync call failed:', error.message);
}
server?.stop();

// 4. Find a stall. The log line names the line below that takes the mutex and keeps it.
const stalled = new Promise((resolve) => enableDebug({ stallAfter: 300, onEvent: resolve }));
const report = new Mutex({ name: 'report' });
const forgotten = await report.acquire();
const writing = report.run(() => console.log('report written'), { timeout: 10_000 });
await stalled;
forgotten.release();
await writing;
