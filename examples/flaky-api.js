// Calls a server that sends 429s and 500s, resets connections, and sometimes never answers.
// Every item ends in one result or one error.
import { ProcessingQueue } from 'waitwise';
import { AdaptiveRateLimiter } from 'waitwise/http';
import { startServer } from './servers/start.js';

const server = await startServer('flaky');

const rate = new AdaptiveRateLimiter();
const api = new ProcessingQueue(
  async (id, { signal }) => {
    // A 429 slows the whole queue down, for as long as the server asks, and fails this attempt.
    const response = rate.observe(await fetch(`${server.url}/${id}`, { signal }));
    const text = await response.text();
    if (!response.ok)
      throw Object.assign(new Error(`HTTP ${response.status}`), { status: response.status });
    return text;
  },
  {
    name: 'api',
    workers: 4,
    rate,
    maxSize: 20,
    jobTimeout: 500,
    retry: { attempts: 4, when: (error) => error.status !== 404 },
  },
);

const ids = Array.from({ length: 100 }, (_, id) => id);
const outcomes = await api.map(ids, { settle: true });
const mostInFlight = Number(await (await fetch(`${server.url}/most-in-flight`)).text());
server.stop();

const results = outcomes.filter((outcome, id) => outcome.value === `item ${id}`).length;
const errors = outcomes.flatMap((outcome, id) =>
  outcome.reason ? `${id}: ${outcome.reason.message}` : [],
);
console.log(JSON.stringify({ results, errors, mostInFlight, ...api.stats() }, null, 2));
