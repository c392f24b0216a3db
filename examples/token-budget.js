// Keeps to a budget of tokens a minute. Each call reserves the most that it may use, and then
// settles what it did use. Without that, this would take over a minute.
import { ProcessingQueue, RateLimiter } from 'waitwise';
import { startServer } from './servers/start.js';

const server = await startServer('model');
const MOST_OUTPUT = 1000;

const budget = new RateLimiter([
  { limit: 500, per: 60_000, weighted: false },
  { limit: 30_000, per: 60_000, unit: 'input' },
  { limit: 8000, per: 60_000, unit: 'output' },
]);

const model = new ProcessingQueue(
  async (prompt, job) => {
    const response = await fetch(server.url, { method: 'POST', body: prompt, signal: job.signal });
    const { text, usage } = await response.json();
    job.settle(usage);
    return text;
  },
  { name: 'model', workers: 16, rate: budget },
);

const ask = (prompt) =>
  model.add(prompt, { weight: { input: Math.ceil(prompt.length / 3), output: MOST_OUTPUT } });
const answers = await Promise.all(
  Array.from({ length: 40 }, (_, n) => ask(`Tell me about the number ${n}.`)),
);
server.stop();

const seconds = Math.ceil(budget.delayFor({ output: 8000 }) / 1000);
console.log(`${answers.length} answers. The whole output budget is free again in ${seconds} s.`);
