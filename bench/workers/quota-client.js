// Fetches a number of items when told to, and reports how each request went.
const [library, url, items, limit] = process.argv.slice(2);
const CONCURRENCY = 16;

/** For each request, whether it was refused. */
const refusals = [];
async function counting(...args) {
  const response = await fetch(...args);
  refusals.push(response.status === 429 || response.status === 503);
  return response;
}

const { get, setLimit } = await {
  waitwise: async () => ({
    get: (await import('waitwise/http')).limitFetch({ concurrency: CONCURRENCY, fetch: counting }),
  }),
  async 'p-limit and ky'() {
    const limited = (await import('p-limit')).default(CONCURRENCY);
    // With its default of two retries it would lose many items.
    const ky = (await import('ky')).default.create({
      fetch: counting,
      retry: { limit: 20, backoffLimit: 3000 },
    });
    return { get: (address) => limited(() => ky(address)) };
  },
  async Bottleneck() {
    const limiter = new (await import('bottleneck')).default({
      maxConcurrent: CONCURRENCY,
      minTime: 1000 / limit,
    });
    limiter.on('failed', (_error, { retryCount }) => (retryCount < 20 ? 0 : undefined));
    const getOrFail = async (address) => {
      const response = await counting(address);
      if (!response.ok) throw new Error(await response.text());
      return response;
    };
    return {
      get: limiter.wrap(getOrFail),
      setLimit: (next) => limiter.updateSettings({ minTime: 1000 / next }),
    };
  },
}[library]();

async function run() {
  const one = async (_, n) => {
    const response = await get(`${url}/${n}`);
    await response.arrayBuffer();
    return response.ok;
  };
  const outcomes = await Promise.allSettled(Array.from({ length: Number(items) }, one));
  process.send({ lost: outcomes.filter(({ value }) => !value).length, refusals });
}

// Loads Node's fetch, which is no part of the work.
await fetch('data:,');
process.on('disconnect', () => process.exit());
process.on('message', (message) => (message === 'go' ? run() : setLimit?.(message)));
process.send('ready');
