// The three main jobs, given the package however it was loaded.
const { once } = require('node:events');
const { createServer } = require('node:http');

module.exports = async function jobs({ Mutex, ProcessingQueue, Semaphore }, { enableDebug }) {
  let [active, most] = [0, 0];
  const limited = new Semaphore(2).wrap(async () => {
    most = Math.max(most, ++active);
    await new Promise(setImmediate);
    active--;
  });
  await Promise.all([1, 2, 3, 4].map(limited));

  const server = createServer((request, response) => response.end(request.url));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const get = async (path) =>
    (await fetch(`http://127.0.0.1:${server.address().port}${path}`)).text();
  const start = performance.now();
  const pages = await new ProcessingQueue(get, { workers: 3, rate: { limit: 1, per: 50 } }).map([
    '/a',
    '/b',
    '/c',
  ]);
  const wasPaced = performance.now() - start >= 100;
  server.close();

  const stall = new Promise((onEvent) => enableDebug({ stallAfter: 20, onEvent }));
  const mutex = new Mutex();
  const permit = await mutex.acquire();
  const waiting = mutex.run(() => {}, { timeout: 60_000 });
  const { holders } = await stall;
  permit.release();
  await waiting;
  console.log(most, pages.join(''), wasPaced, /jobs\.cjs:\d+/.test(holders[0].site));
};
