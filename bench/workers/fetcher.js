// For each message, fetches that many times through a queue, and answers with the CPU time that it took.
const [setUp, port] = process.argv.slice(2);
const get = async (n) => (await fetch(`http://127.0.0.1:${port}/${n}`)).json();

async function waitwise() {
  const { ProcessingQueue } = await import('waitwise');
  const queue = new ProcessingQueue(get, { name: 'fetches', workers: 16 });
  return (n) => queue.add(n);
}

const debugging = (options) => async () => {
  (await import('waitwise/debug')).enableDebug(options);
  return waitwise();
};

const add = await {
  off: waitwise,
  'p-limit': async () => (await import('p-limit')).default(16).bind(undefined, get),
  'no stacks': debugging({ stacks: false }),
  'no awaits': debugging({ awaits: false }),
  everything: debugging({}),
}[setUp]();

process.on('disconnect', () => process.exit());
process.on('message', async (count) => {
  const before = process.cpuUsage();
  await Promise.all(Array.from({ length: count }, (_, n) => add(n)));
  const { user, system } = process.cpuUsage(before);
  process.send(user + system);
});
process.send('ready');
