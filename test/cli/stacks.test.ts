// What `waitwise inspect` shows. Each test looks only at its own child, on a port that it has chosen.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { describe, expect, test } from 'vitest';
import { HeapGraph } from '../../src/cli/deep/heap-graph.js';
import { run, start } from '../support/child.js';
import {
  command,
  lineOf,
  marked,
  newFolder,
  ownPort,
  reportOn,
  SHAPES,
  startHung,
} from '../support/hangs.js';

const rowsOf = ({ stacks }) =>
  stacks.map(({ count, frames, holds, waitsFor }) =>
    [count, frames.map(lineOf).join(' < '), holds && `holds ${holds}`, waitsFor]
      .filter(Boolean)
      .join(' '),
  );

async function startPlain(...flags) {
  const program = start([await ownPort(), ...flags, `${SHAPES}/plain.js`]);
  const ask = async (action) => (
    program.child.stdin.write(`${action}\n`),
    JSON.parse(await program.nextLine())
  );
  return { ...program, ask, before: await ask('traces') };
}

describe('a process without waitwise', () => {
  const at = (mark) => marked(`${SHAPES}/plain.js`, mark);

  test('its stacks are grouped and called estimates, it keeps nothing of ours, and no value is shown', async () => {
    const { child, ask, before } = await startPlain();
    const [text, report] = [
      (await run(command('inspect', child.pid))).stdout,
      await reportOn(child.pid),
    ];
    expect(text).toMatch(
      /1 async stack in process \d+ \(counts are estimates\)\n +16 × .* priceCart < .* postOrder\n/,
    );
    expect(text).toContain('Kept alive by: stdin, an interval of 60.0 s (function heartbeat)');
    expect(report).toMatchObject({
      pid: child.pid,
      enabled: false,
      primitives: [],
      stuck: [],
      servers: [],
      hasWaitwise: false,
    });
    expect(report.stacks).toMatchObject([{ count: 16, isExact: false }]);
    expect(text + JSON.stringify(report)).not.toContain('hunter2');
    expect(await ask('traces')).toEqual(before);
  });

  test('--deep counts exactly, also the calls that share a promise', async () => {
    const { child, ask, before } = await startPlain();
    const report = await reportOn(child.pid, '--deep');
    expect(rowsOf(report).slice(1)).toEqual([`3 ${at('late')}`, `2 ${at('early')}`]);
    expect(report.stacks.map(({ count, isExact }) => isExact && count)).toEqual([16, 3, 2]);
    expect(JSON.stringify(report)).not.toContain('hunter2');
    expect(await ask('traces')).toEqual(before);
  });

  test('--deep refuses where the memory is not there, and the process lives on', async () => {
    const { child, ask, before } = await startPlain();
    // The first look starts the inspector's thread, whose stack and arena stay mapped.
    await reportOn(child.pid);
    const mapped =
      1024 * parseInt(/VmSize:(.*)/.exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'))[1]);
    execFileSync('prlimit', [`--pid=${child.pid}`, `--as=${mapped + 60e6}`]);
    expect(await run(command('inspect', child.pid, '--deep'))).toMatchObject({
      code: 9,
      stderr: expect.stringMatching(/may need \d+ MB .* only \d+ MB more. No snapshot was taken/),
    });
    expect(await ask('traces')).toEqual(before);
  });

  test('with frozen intrinsics, its stacks and its blocking line are shown', async () => {
    const { child, ask } = await startPlain('--frozen-intrinsics');
    expect(await reportOn(child.pid)).toMatchObject({ stacks: [{ count: 16 }] });
    await ask('spin');
    const { blocked, stacks } = await reportOn(child.pid);
    expect([lineOf(blocked.frames[0]), stacks[0].count]).toEqual([at('spinning'), 16]);
  });

  test('stacks in dependencies are counted, and listed with --all', async () => {
    const code = `globalThis.queue = new (await import('p-queue')).default({ autoStart: false });
      queue.add(() => {}); queue.onIdle(); process.stdin.resume(); console.log('hung');`;
    const { child } = await startHung(['--input-type=module', '-e', code]);
    const [few, all] = [
      await run(command('inspect', child.pid)),
      await run(command('inspect', child.pid, '--all')),
    ];
    expect(few.stdout).toMatch(
      /no async stack of your code.*\n +and 1 more stack wholly in Node or in dependencies/,
    );
    expect(all.stdout).toMatch(/ × +\S*p-queue\S* .*onIdle/);
  });

  test('functions in a vm context are found', async () => {
    const code = `globalThis.realm = vm.createContext({ keep: [] });
      vm.runInContext('(async function inside() { await new Promise((resolve) => keep.push(resolve)); })()', realm, '/sandboxed.js');
      process.stdin.resume(); console.log('hung');`;
    const { child } = await startHung(['-e', code]);
    expect(rowsOf(await reportOn(child.pid))).toEqual(['1 sandboxed.js:1']);
  });

  test('a worker that is inside a native call is left out, and the report says so', async () => {
    const blocked = `require('child_process').execSync('echo hung; exec cat', { stdio: [0, 1, 2] })`;
    const { child } = await startHung([
      '-e',
      `new worker_threads.Worker(${JSON.stringify(blocked)}, { eval: true })`,
    ]);
    const { gaps, keptAliveBy } = await reportOn(child.pid);
    child.stdin.end();
    expect([gaps, keptAliveBy]).toEqual([
      [expect.stringContaining('worker thread 1 does not answer')],
      [{ what: 'a worker thread (1)', count: 1 }],
    ]);
  });
});

describe('source maps', () => {
  const source = `${SHAPES}/typed.ts`;
  const compiled = (sourcemap) => {
    const outfile = join(newFolder(), 'out dir', 'app.cjs');
    buildSync({ entryPoints: [source], outfile, sourcemap, minify: true, keepNames: true });
    return outfile;
  };

  test.each([
    ['beside the file, which Node has not loaded', () => [compiled('linked')]],
    [
      'inside the file, with --enable-source-maps',
      () => ['--enable-source-maps', compiled('inline')],
    ],
    ['from tsx', () => ['--import', 'tsx', source]],
  ])('%s are applied', async (_, args) => {
    const { child } = await startHung(args());
    expect(rowsOf(await reportOn(child.pid, '--deep')).toSorted()).toEqual([
      `1 ${marked(source, 'alone')}`,
      `2 ${marked(source, 'together')}`,
    ]);
  });

  test('a broken one leaves the lines of the running code', async () => {
    const file = compiled('linked');
    writeFileSync(`${file}.map`, '{ "version": 3, "mapp');
    const { child } = await startHung([file]);
    expect(rowsOf(await reportOn(child.pid))).toEqual(['1 app.cjs:1']);
  });
});

test('with waitwise and debugging off, holders and waiters get their lines and functions', async () => {
  const file = `${SHAPES}/primitives.js`;
  const at = (...marks) => marks.map((mark) => marked(file, mark)).join(' < ');
  const report = await reportOn((await startHung([file])).child.pid);
  expect(rowsOf(report)).toEqual([
    `16 ${at('priceCart', 'postOrder')} holds Semaphore "checkout"`,
    `2 ${at('query', 'load')} holds Semaphore "db"`,
    `1 ${at('job')} holds ProcessingQueue "mail"`,
    `40 ${at('postOrder')} Semaphore "checkout"`,
    `2 ${at('send')} ProcessingQueue "mail"`,
    `1 ${at('load')} Semaphore "db"`,
    `1 ${at('bystander')}`,
  ]);
  const named = Object.fromEntries(
    report.primitives.map((primitive) => [primitive.name, primitive]),
  );
  const [holder, waiter] = [named.checkout.holders[0], named.checkout.waiters[0]];
  expect([holder.function, lineOf(holder.suspendedAt[0][0]), lineOf(waiter)]).toEqual([
    'priceCart',
    at('priceCart'),
    at('postOrder'),
  ]);
  expect(named.lost.holders).toMatchObject([{ function: 'findOrder', unknown: true }]);
});

test('the graph of a heap is the same wherever its JSON is cut', () => {
  const meta = {
    node_fields: ['type', 'name', 'id', 'edge_count'],
    edge_fields: ['type', 'name_or_index', 'to_node'],
    edge_types: [['element', 'internal']],
  };
  const json = `{"snapshot":${JSON.stringify({ meta, node_count: 2, edge_count: 2 })},
"nodes":[0,1,4000000001,2\n,0,2,17,0\n],\n"edges":[1,3,4\n,0,12,0\n],\n"locations":[1,2],
"strings":["<dummy>",\n"a\\"]}",\n"b,\\n","next"]}`;
  for (let size = 1; size <= json.length; size++) {
    const graph = new HeapGraph();
    for (let at = 0; at < json.length; at += size) graph.add(json.slice(at, at + size));
    expect([
      graph.nameOf(0),
      graph.nameOf(1),
      graph.idOf(0),
      graph.edgesOf(0),
      graph.nodesWith('next'),
    ]).toEqual([
      'a"]}',
      'b,\n',
      4_000_000_001,
      [
        { type: 'internal', name: 'next', to: 1 },
        { type: 'element', name: 12, to: 0 },
      ],
      [0],
    ]);
  }
});
