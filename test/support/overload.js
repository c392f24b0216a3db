// Offers the manual's HTTP service ten times what it can serve, from one tenant, while another keeps up a trickle.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { example } from './manual.js';

/** The recipe's 8 permits serve 160 reports a second. */
const FLOOD_PER_MS = 1.6;
const TICK_MS = 10;

class Clients {
  outcomes = [];
  #agent = new Agent({ keepAlive: true });
  #lastId = 0;

  constructor(address) {
    this.address = address;
  }

  /** With `leavesAfter`, it hangs up if it has no reply by then. */
  ask(tenant, leavesAfter) {
    const from = performance.now();
    return new Promise((resolve) => {
      const end = (status) => resolve({ tenant, status, ms: performance.now() - from });
      const url = `${this.address}/${tenant}/${++this.#lastId}`;
      const request = get(url, { agent: this.#agent }, (response) => {
        clearTimeout(timer);
        response.resume().once('end', () => end(response.statusCode));
      }).on('error', () => end('gone'));
      const timer = leavesAfter && setTimeout(() => request.destroy(), leavesAfter);
    }).then((outcome) => this.outcomes.push(outcome));
  }

  /** The quiet tenant makes one request at a time. One in three of the flood's clients is impatient. */
  async offer(ms, perMs) {
    const [from, calls] = [performance.now(), []];
    const isOn = () => performance.now() < from + ms;
    const trickle = (async () => {
      while (isOn()) await this.ask('quiet');
    })();
    for (; isOn(); await sleep(TICK_MS)) {
      // A stalled machine sends fewer requests, and not one great burst.
      const due = Math.min((performance.now() - from) * perMs, calls.length + 100);
      while (calls.length < due) calls.push(this.ask('flood', calls.length % 3 === 0 && 20));
    }
    await Promise.all([trickle, ...calls]);
    return this.outcomes.splice(0);
  }

  close() {
    this.#agent.destroy();
  }
}

/** Gives the clients' outcomes without and with the flood, and the service's figures before and after it. */
export async function overload(ms) {
  const { file } = example('recipes', '## An HTTP server under load');
  const script = new URL('../fixtures/overloaded-service.js', import.meta.url);
  const child = fork(script, [file], { execArgv: ['--expose-gc', '--import', 'tsx'] });
  const next = async () => (await once(child, 'message'))[0];
  const figures = () => (child.send('figures'), next());
  const clients = new Clients(await next());
  try {
    await clients.offer(1000, FLOOD_PER_MS);
    const calm = await clients.offer(500, 0);
    const before = await figures();
    const flooded = await clients.offer(ms, FLOOD_PER_MS);
    return { calm, flooded, before, after: await figures() };
  } finally {
    clients.close();
    child.kill();
  }
}
