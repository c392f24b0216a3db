// express-rate-limit over real HTTP. The clock is fake, and stands still while a request is on the wire.
// On the real clock, a busy machine delays a request for longer than any client could allow for.
import { once } from 'node:events';
import { get } from 'node:http';
import { text } from 'node:stream/consumers';
import FakeTimers from '@sinonjs/fake-timers';
import express from 'express';
import { rateLimit } from 'express-rate-limit';
import { describe, expect, onTestFinished, test } from 'vitest';
import { limitFetch } from 'waitwise/http';
import { range, settle, track } from '../support/async-tools.js';
import { sleep } from '../support/simulator/clock.js';

async function startServer(headers) {
  const legacyHeaders = headers === 'legacy';
  const standardHeaders = !legacyHeaders && headers;
  const server = express()
    .use(rateLimit({ windowMs: 1000, limit: 20, legacyHeaders, standardHeaders }))
    .use((_request, response) => response.end('ok'))
    .listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

describe.each(['draft-6', 'draft-7', 'draft-8', 'legacy'])(
  'express-rate-limit with %s headers',
  (headers) => {
    // Headers round to whole seconds, so it matters where in a second the window begins.
    test.each([0, 500, 990])('refuses nothing, from %i ms into a second', async (offset) => {
      const toFake = ['setTimeout', 'clearTimeout', 'performance', 'Date'];
      const clock = FakeTimers.install({ now: 1_800_000_000_000 + offset, toFake });
      onTestFinished(() => void clock.uninstall());
      const url = await startServer(headers);
      const statuses = [];
      let [sent, onWire] = [0, 0];
      async function send() {
        // The first request opens the connection, and so is the slowest to arrive.
        await sleep(sent++ === 0 ? 40 : 1 + (sent % 4));
        onWire++;
        const [reply] = await once(get(url), 'response');
        const response = new Response(await text(reply), {
          status: reply.statusCode,
          headers: reply.headers,
        });
        onWire--;
        statuses.push(response.status);
        return sleep(2).then(() => response);
      }
      const fetch = limitFetch({ concurrency: 16, fetch: send });
      const all = track(Promise.all(range(40).map(() => fetch(url))));
      while ((await settle(), all.state === 'pending')) if (onWire === 0) clock.next();
      expect(statuses).toEqual(Array(40).fill(200));
    });
  },
);
