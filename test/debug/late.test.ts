// Each in a process of its own, since the search finds whatever the process holds.
import { once } from 'node:events';
import { expect, test } from 'vitest';
import { output, script, start } from '../support/child.js';

const STUCK = `import { enableDebug, snapshot, toText } from 'waitwise/debug'; import pLimit from 'waitwise/p-limit';
  const pending = [], hang = () => new Promise((resolve) => pending.push(resolve)), thrice = (call) => [1, 2, 3].forEach(call);
  const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
  const db = new Semaphore(2, { name: 'db' }), inbox = new Queue({ name: 'inbox' }), shutdown = new AsyncEvent({ name: 'shutdown' });
  thrice(db.wrap(function findOrder() { return hang(); }));
  const mail = new ProcessingQueue(function send() { return hang(); }, { name: 'mail' });
  thrice(() => mail.add());
  const accounts = new KeyedSemaphore(1, { name: 'accounts' }), limit = pLimit({ concurrency: 1, name: 'limit' });
  thrice(() => (accounts.run('secret', hang), limit(hang)));
  inbox.get(); shutdown.wait({ expected: true });
  globalThis.kept = [inbox, shutdown, new Mutex({ name: 'idle' })];
  const counts = () => Object.fromEntries(snapshot().primitives.toReversed().map(({ name, holding, waiting, waiters }) => [name, [holding, waiting, waiters[0]?.function ?? null]]));`;
const COUNTS = {
  db: [2, 1, 'findOrder'],
  mail: [1, 2, 'send'],
  accounts: [1, 2, 'hang'],
  limit: [1, 2, 'hang'],
  inbox: [0, 1, null],
  shutdown: [0, 1, null],
};
const resultOf = async (code) =>
  JSON.parse(await output(script(`${STUCK}\n${code}; process.exit()`)));

test('with debugging off, a snapshot finds what is in use, and says what it does not know', async () => {
  const [counts, text] = await resultOf('console.log(JSON.stringify([counts(), toText()]))');
  expect(counts).toEqual(COUNTS);
  expect(text).toMatch(
    /2 holding since before debugging began, line and age unknown.*Debugging is off/s,
  );
  expect(text).not.toContain('secret');
});

test('enabling late reports the stalls that are there, and follows them to their end', async () => {
  const [before, events, after] = await resultOf(`const events = [];
    enableDebug({ logger: false, stallAfter: 50, onEvent: ({ event, name, duplicate }) => duplicate || event === 'blocked' || events.push(event + ' ' + name) });
    const before = counts();
    while (events.length < 4) await sleep(10);
    // The clock stops, or a busy machine would make the next jobs slow in their turn.
    const time = performance.now(); performance.now = () => time;
    while (pending.length > 0) pending.shift()(), await new Promise(setImmediate);
    console.log(JSON.stringify([before, events.toSorted(), counts()]))`);
  expect(before).toEqual(COUNTS);
  expect(events).toEqual(
    ['recovered', 'stall'].flatMap((event) =>
      ['accounts', 'db', 'limit', 'mail'].map((name) => `${event} ${name}`),
    ),
  );
  expect(after).toMatchObject({ db: [0, 0, null], mail: [0, 0, null], limit: [0, 0, null] });
});

test('enabling again after a stop finds them again', async () => {
  expect(
    await resultOf(
      'enableDebug({ logger: false })(); enableDebug({ logger: false }); console.log(JSON.stringify(counts()))',
    ),
  ).toEqual(COUNTS);
});

test('a daemon skips what an earlier one watched from its start, until that changes', async () => {
  const waiting = await resultOf(`const seen = [];
    let stop = enableDebug({ logger: false });
    const left = new Semaphore(0, { name: 'left' }); left.acquire();
    for (const change of [() => {}, () => left.acquire()]) {
      stop(); change(); stop = enableDebug({ logger: false });
      seen.push(counts().left?.[1] ?? null);
    }
    console.log(JSON.stringify(seen))`);
  expect(waiting).toEqual([null, 2]);
});

test('WAITWISE_SNAPSHOT_ON works alone', async () => {
  const { child, nextLine } = start(
    script(
      `${STUCK} process.stdin.on('data', () => console.log(pending.length)); console.log('ready')`,
    ),
    { env: { WAITWISE_SNAPSHOT_ON: 'SIGUSR2' } },
  );
  await nextLine();
  child.kill('SIGUSR2');
  expect(JSON.parse((await once(child.stderr, 'data'))[0])).toMatchObject({
    event: 'snapshot',
    msg: expect.stringContaining('Semaphore "db"'),
  });
  child.stdin.write('\n');
  expect(await nextLine()).toBe('5');
});

test("a daemon that is stopped and collected leaves the program's finalizers working", async () => {
  expect(await output(['--expose-gc', 'test/fixtures/finalizers.js'])).toBe('true');
});
