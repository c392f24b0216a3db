import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { logRecords, root, run, script, start } from '../support/child.js';

const env = { WAITWISE_DEBUG: '1', WAITWISE_STALL_AFTER: '150' };
const folder = join(root, 'examples/broken');

const GALLERY = {
  'calls-itself.js': [13, { event: 'deadlock', cycle: [{ name: 'disk' }] }],
  'opposite-order.js': [
    0,
    { event: 'deadlock', cycle: [{ name: 'accounts' }, { name: 'ledger' }] },
  ],
  'ring-of-three.js': [
    13,
    { event: 'deadlock', cycle: [{ name: 'red' }, { name: 'green' }, { name: 'blue' }] },
  ],
  'own-full-queue.js': [13, { event: 'deadlock', cycle: [{ name: 'links' }] }],
  'never-released.js': [13, { event: 'stall', name: 'pool', holding: 1, waiting: 1 }],
  'counter-stops-short.js': [
    13,
    {
      event: 'stall',
      name: 'height',
      state: { value: 9 },
      waiters: [{ awaits: 'value 10' }, { awaits: 'value 12' }],
    },
  ],
  'event-never-set.js': [13, { event: 'stall', name: 'ready' }],
  'ignores-its-signal.js': [13, { event: 'slow', name: 'uploads' }],
  'own-server.js': [1, { event: 'slow', name: 'download' }],
};

test('every broken program is in this test', () => {
  expect(readdirSync(folder).toSorted()).toEqual(Object.keys(GALLERY).toSorted());
});

test.each(Object.entries(GALLERY))(
  'the log of %s names the primitive and the guilty line',
  async (file, [exitCode, expected]) => {
    const path = join(folder, file);
    const { code, stderr } = await run([path], { env });
    const record = logRecords(stderr).find(({ event }) => event === expected.event);
    expect([code, record]).toMatchObject([exitCode, { level: 40, ...expected }]);
    const guilty = readFileSync(path, 'utf8')
      .split('\n')
      .flatMap((line, i) => (line.endsWith('// guilty') ? `${path}:${i + 1}:` : []));
    expect(guilty.length).toBeGreaterThan(0);
    for (const place of [...guilty, record.name]) expect(record.msg).toContain(place);
  },
);

test('a blocked call is reported while it is still blocked', async () => {
  const program = start(
    script(`dual(async () => new Promise((resolve) => setTimeout(resolve, 1e6))).sync()`),
    { env },
  );
  const line = await new Promise((resolve) => program.child.stderr.once('data', resolve));
  expect(JSON.parse(line)).toMatchObject({
    event: 'slow',
    msg: expect.stringContaining('has blocked this thread'),
  });
});

describe('the environment', () => {
  const stuck = script(
    `for (const name of ['db.read', 'dbXread', 'db.write', 'other', undefined]) new AsyncEvent({ name }).wait()`,
  );

  test.each([
    ['', []],
    ['0', []],
    ['true', ['db.read', 'dbXread', 'db.write', 'other', null]],
    ['db.*, -*write', ['db.read']],
    ['other,nothing', ['other']],
  ])('WAITWISE_DEBUG=%s reports %j at exit', async (value, names) => {
    const { stderr } = await run(stuck, { env: { WAITWISE_DEBUG: value } });
    expect(logRecords(stderr).map(({ event, name }) => [event, name])).toEqual(
      names.map((name) => ['abandoned', name]),
    );
  });

  test.each(['WAITWISE_STALL_AFTER', 'WAITWISE_SNAPSHOT_ON'])('a bad %s is named', async (name) => {
    expect((await run(stuck, { env: { ...env, [name]: 'soon' } })).stderr).toMatch(
      new RegExp(`${name} must be .*, got "soon"`),
    );
  });

  test('a signal logs a snapshot of a live process', async () => {
    const code = `new Mutex({ name: 'live' }).run(() => new Promise(() => setInterval(() => {}, 1e3))); console.log('ready')`;
    const program = start(script(code), {
      env: { WAITWISE_DEBUG: '1', WAITWISE_SNAPSHOT_ON: 'SIGUSR2', WAITWISE_STACKS: '0' },
    });
    await program.nextLine();
    program.child.kill('SIGUSR2');
    const record = JSON.parse(
      await new Promise((resolve) => program.child.stderr.once('data', resolve)),
    );
    expect(record).toMatchObject({
      event: 'snapshot',
      snapshot: { primitives: [{ name: 'live', holding: 1 }] },
    });
    expect(record.snapshot.primitives[0].holders[0].site).toBeUndefined();
  });
});
