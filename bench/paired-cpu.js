import { fork } from 'node:child_process';
import { once } from 'node:events';
import { startPostgres } from '../test/support/postgres-server.js';

const [WARM_UPS, PASSES, REQUESTS] = [30, 100, 200];

async function startWorker(file, ...args) {
  const child = fork(new URL(`workers/${file}`, import.meta.url), args, { execArgv: [] });
  const [greeting] = await once(child, 'message');
  return {
    greeting,
    ask: async (message) => (child.send(message), (await once(child, 'message'))[0]),
  };
}

/**
 * The CPU time of a worker in the first of two set-ups, as a multiple of that in the second. Two
 * processes take short turns of `count` calls, so that the machine's changes of speed hit both alike.
 */
export async function pairedCpu(worker, setUps, count, ...args) {
  // The process that starts first can be some per cent slower, so chance picks that one.
  const order = Math.random() < 0.5 ? [0, 1] : [1, 0];
  const started = await Promise.all(
    order.map((side) => startWorker(worker, setUps[side], ...args)),
  );
  const workers = order.map((side) => started[side]);
  const totals = [0, 0];
  for (let pass = -WARM_UPS; pass < PASSES; pass++) {
    for (const side of pass % 2 ? [0, 1] : [1, 0]) {
      const micros = await workers[side].ask(count);
      if (pass >= 0) totals[side] += micros;
    }
  }
  return totals[0] / totals[1];
}

/** The same, for a Fastify service whose route makes three `calls`. */
export async function routeCpu(setUp, calls) {
  const postgres = calls === 'queries' ? await startPostgres() : undefined;
  const port = postgres?.port ?? (await startWorker('json-server.js')).greeting;
  try {
    return await pairedCpu('service.js', [setUp, 'off'], REQUESTS / 2, calls, port);
  } finally {
    await postgres?.stop();
  }
}

/** The same, for a worker that fetches from a server on loopback. */
export async function fetchCpu(setUp, baseline, worker = 'fetcher.js') {
  const { greeting: port } = await startWorker('json-server.js');
  return pairedCpu(worker, [setUp, baseline], REQUESTS, port);
}
