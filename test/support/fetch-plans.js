// Random calls of `fetch`, the server that they go to, and what must hold between a plain and a limited run.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import fc from 'fast-check';
import { expect } from 'vitest';
import { BODIES, HEADERS, INITS, INPUTS, OPTIONS } from '../fixtures/fetch-calls.js';

const LONG_TEXT = 'error '.repeat(20_000);
const IDEMPOTENT = ['GET', 'HEAD', 'PUT', 'DELETE'];
const REFUSALS = [429, 529];

const oneOf = (...values) => fc.constantFrom(...values);
const rarely = (...values) =>
  fc.oneof({ weight: 5, arbitrary: oneOf(undefined) }, { weight: 1, arbitrary: oneOf(...values) });
const keysOf = (table, left = []) =>
  oneOf(...Object.keys(table).filter((key) => !left.includes(key)));

/**
 * Node's own fetch mishandles these. Node 20 loses an abort after a collection with `redirect: 'error'`.
 * Node 26 throws an uncaught error when it cancels a form or a generator that it has just begun to read.
 */
const tripsFetch = ({ abort, inRequest, inInit }) =>
  [inRequest, inInit].some(
    ({ redirect, body }) =>
      (abort !== undefined && redirect === 'error') ||
      (abort === 'before' && ['form', 'generator'].includes(body)),
  );

/** The request's header would name a random boundary that is in no body. */
const replacesForm = ({ inRequest, inInit }) => inRequest.body === 'form' && inInit.body !== 'none';

/** A browser has no dispatcher, streams a body only over HTTP/2, and repeats a request after a reset by itself. */
export function plans({ inBrowser = false } = {}) {
  const inNode = (...values) => (inBrowser ? [] : values);
  const part = fc
    .record({
      method: oneOf(undefined, 'GET', 'POST', 'POST', 'post', 'PUT', 'DELETE', 'PATCH'),
      headers: fc.oneof(
        { weight: 20, arbitrary: keysOf(HEADERS, ['malformed']) },
        { weight: 1, arbitrary: oneOf('malformed') },
      ),
      body: fc.oneof(
        { weight: 3, arbitrary: keysOf(BODIES, inBrowser ? ['stream', 'generator'] : []) },
        { weight: 1, arbitrary: oneOf('none') },
      ),
      isBodyAllowed: rarely(false),
      hasReferrer: rarely(true),
      hasDispatcher: inBrowser ? oneOf(false) : fc.boolean(),
      redirect: rarely('manual', 'error', 'follow'),
      cache: rarely('no-store', 'reload'),
    })
    // Most plans must be sound, so only a few keep a body on a GET.
    .map((given) =>
      (given.method ?? 'GET') === 'GET' && given.isBodyAllowed !== false
        ? { ...given, body: 'none' }
        : given,
    );
  const trouble = fc.record({
    hop: oneOf(0, 0, 1),
    kind: oneOf(...REFUSALS, 429, 502, 503, ...inNode('reset')),
  });
  return fc
    .record({
      input: keysOf(INPUTS),
      init: keysOf(INITS, inBrowser ? ['request'] : []),
      inRequest: part,
      inInit: part,
      options: keysOf(OPTIONS),
      redirect: fc.oneof(
        oneOf(undefined),
        oneOf(301, 302, 303, 307, 308, ...inNode('away', 'loop')),
      ),
      status: oneOf(200, 200, 204, 400, 403, 500),
      troubles: fc.array(trouble, { maxLength: 3 }),
      abort: rarely('before', 'headers', 'body'),
      collects: rarely(true),
    })
    .map((plan) => {
      const isInInit = plan.init === 'request' || !['request', 'subclass'].includes(plan.input);
      const place = isInInit ? 'inInit' : 'inRequest';
      if (plan.abort === undefined) return plan;
      const init = isInInit && plan.init === 'none' ? 'plain' : plan.init;
      return { ...plan, init, collects: true, [place]: { ...plan[place], hasSignal: true } };
    })
    .filter((plan) => !tripsFetch(plan) && !replacesForm(plan));
}

function answer(response, plan, hop, { away, onHeld }) {
  const lastHop = plan.redirect === undefined ? 0 : 1;
  if (plan.redirect === 'loop') return response.writeHead(307, { location: hop + 1 }).end();
  if (hop < lastHop && plan.redirect === 'away')
    return response.writeHead(307, { location: `${away}/1` }).end();
  if (hop < lastHop) return response.writeHead(plan.redirect, { location: 1 }).end();
  if (plan.abort === 'headers') return onHeld();
  if (plan.abort === 'body') return response.writeHead(403, { 'x-endless': 1 }).write(LONG_TEXT);
  response.writeHead(plan.status).end(plan.status === 204 ? undefined : LONG_TEXT);
}

/** Two origins on loopback. Each run has a path of its own, which ends in the number of redirects so far. */
export async function startPlanServer({ ignoresCase = false } = {}) {
  const runs = new Map();
  let begun = 0;
  async function handle(request, response) {
    const [, id, hopText] = request.url.split('/');
    const [run, hop] = [runs.get(id), Number(hopText)];
    const body = await buffer(request).catch(() => undefined);
    if (run === undefined || body === undefined) return void response.end();
    // A form's boundary is random. A header that names another than the body has will still differ.
    const boundary = /^--(.+)/.exec(body)?.[1];
    const plain = (text) => (boundary ? text.replaceAll(boundary, 'BOUNDARY') : text);
    const trouble = run.troubles[0]?.hop === hop ? run.troubles.shift().kind : undefined;
    const lines = request.rawHeaders.map((text, n) =>
      ignoresCase && n % 2 === 0 ? text.toLowerCase() : text,
    );
    const sent = { method: request.method, headers: plain(lines.join('\n')) };
    run.seen.push({ hop, trouble, sent: { ...sent, body: plain(body.toString('latin1')) } });
    response.setHeader('cache-control', 'no-store');
    if (trouble === undefined) return answer(response, run.plan, hop, run);
    run.onTrouble();
    if (trouble === 'reset') request.socket.resetAndDestroy();
    else response.writeHead(trouble, { 'retry-after': 0 }).end('trouble');
  }
  const servers = [createServer(handle), createServer(handle)];
  await Promise.all(servers.map((server) => once(server.listen(0, '127.0.0.1'), 'listening')));
  const [origin, other] = servers.map((server) => `http://127.0.0.1:${server.address().port}`);
  return {
    origin,
    stop: () => servers.forEach((server) => server.close().closeAllConnections()),
    begin(plan, troubles, onTrouble = () => {}) {
      // Only the two runs of a plan are compared. Older ones would slow down each forced collection.
      runs.delete(String(begun - 2));
      const id = String(begun++);
      const run = { plan, troubles: [...troubles], seen: [], away: `${other}/${id}`, onTrouble };
      run.held = new Promise((resolve) => (run.onHeld = resolve));
      runs.set(id, run);
      return Object.assign(run, { url: `${origin}/${id}/0` });
    },
  };
}

/** Whether the body that goes out can be read only once. */
function isOneShot({ input, init, inRequest, inInit }) {
  const isStream = ({ body }) => body === 'stream' || body === 'generator';
  if (init !== 'none' && inInit.body !== 'none') return init === 'request' || isStream(inInit);
  return ['request', 'subclass'].includes(input) && isStream(inRequest);
}

/** `plain` met no trouble. Each has what the server has `seen`, and the caller's `outcome`. */
export function expectSameAsFetch(plan, plain, limited) {
  for (const { hop, sent } of limited.seen) expect(sent).toEqual(plain.seen[hop]?.sent);

  const isIdempotent = IDEMPOTENT.includes(plain.seen[0]?.sent.method);
  const starts = limited.seen.filter(({ hop }) => hop === 0);
  const effects = starts.filter(({ trouble }) => !REFUSALS.includes(trouble));
  if (!isIdempotent) expect(effects.length).toBeLessThanOrEqual(1);

  const mayRepeat = ({ hop, trouble }) =>
    !isOneShot(plan) && (isIdempotent || (hop === 0 && REFUSALS.includes(trouble)));
  const troubles = limited.seen.filter(({ trouble }) => trouble !== undefined);
  expect(starts.length).toBe(plain.seen.length && 1 + troubles.filter(mayRepeat).length);

  const last = troubles.find((one) => !mayRepeat(one))?.trouble;
  if (last === undefined) expect(limited.outcome).toEqual(plain.outcome);
  else if (last === 'reset') expect(limited.outcome.error).toMatch('fetch failed');
  else expect(limited.outcome).toMatchObject({ status: last, text: 'trouble' });
}
