/** The worker thread's script: it takes requests from the port or the mailbox, and answers them. */
import type { HostData } from '../../../core/host.js';
import { builtin } from '../../../core/node.js';
import { explain } from '../../loading/from-source.js';
import { Loader } from '../../loading/loader.js';
import { isLossy } from '../wire/crossing.js';
import { InlineCodec } from '../wire/inline-codec.js';
import { LifelineReader } from '../wire/lifeline.js';
import { notCloneable, pack, packThrown, unpack } from '../wire/port-codec.js';
import * as wire from '../wire/protocol.js';
import { Exchange } from '../wire/questions.js';
import { Spinner } from '../wire/spinner.js';
import { useCompileCache } from './compile-cache.js';
import { writeOutputDirectly } from './direct-output.js';
import { onEnding } from './last-words.js';
import { Operations } from './operations.js';
import { StandIns } from './stand-ins.js';

/** How long the mailbox stays open, and how long calls may keep the event loop from turning. */
const LINGER_MS = 1;
/** A caller needs time to copy large values, so after those the mailbox stays open longer. */
const BYTES_PER_MS = 500_000;

const { receiveMessageOnPort, threadId, workerData } = builtin('worker_threads');
const { memory, port, lifeline } = workerData as wire.WorkerData;
const control = wire.controlOf(memory);
Atomics.wait(control, wire.INTRODUCED, 0);
const host = receiveMessageOnPort(port)!.message as HostData;
const requests = new InlineCodec(memory, wire.REQUEST_AREA, wire.AREA_BYTES);
const replies = new InlineCodec(memory, wire.REPLY_AREA, wire.AREA_BYTES);
const spinner = new Spinner();
const ownLifeline = new LifelineReader();
const operations = new Operations(
  new Loader(host, (id, buffer) => tell({ type: 'table', id, buffer, threadId })),
);
// Taken now, in case users' code installs fake timers in this thread.
const { setImmediate } = globalThis;
const { uptime } = process;

let pending = 0;
let lastId = 0;
/** The call that the caller is blocked on, until it is answered. Only then may the reply area be used. */
let blockedId = 0;
let lastTurn = 0;
let isHeld = true;
let standIns: StandIns | undefined;

/**
 * The port holds the thread while no call is pending, and otherwise only once nothing else does. So
 * `beforeExit` tells us when pending calls have nothing left to wait for. A loop must not run dry
 * between calls: Node then waits for all of V8's background work, and takes no request meanwhile.
 */
function holdThread(hold = pending === 0): void {
  if (hold === isHeld) return;
  isHeld = hold;
  port[hold ? 'ref' : 'unref']();
}

function post(message: wire.FromWorker | wire.Notice): void {
  port.postMessage(message);
  Atomics.add(control, wire.POSTED, 1);
  wire.raiseSignal(control);
}

function tell(message: wire.LifelineMessage): void {
  lifeline.postMessage(message);
  ownLifeline.take(message);
  if (message.type === 'table') post({ type: 'supervise' });
}

function serve(call: wire.Call, args: unknown[]): void {
  pending++;
  holdThread();
  Atomics.store(control, wire.BEGUN, (lastId = call.id));
  // Read after that write, so that a request is never both begun here and sent again.
  if (Atomics.load(control, wire.RETIRED) !== 0) return;
  if (call.blocked) blockedId = call.id;
  let outcome: Promise<unknown>;
  try {
    outcome = Promise.resolve(operations.perform(call.op, call.target, args));
  } catch (error) {
    outcome = Promise.reject(error);
  }
  outcome.then(
    (value) => answer(call, true, value),
    (error: unknown) => answer(call, false, error),
  );
}

function succeed({ id, op, target, audited }: wire.Call, value: unknown, isBlocked: boolean): void {
  if (operations.isItself(op, target, value)) {
    return post({ type: 'reply', id, ok: true, outcome: { value: undefined }, self: true });
  }
  const lossy = audited && isLossy(value);
  if (isBlocked && !lossy && replies.write(value)) {
    Atomics.store(control, wire.ANSWERED, id);
    wire.raiseSignal(control);
  } else post({ type: 'reply', id, ok: true, outcome: pack(value, 'result'), lossy });
}

function answer(call: wire.Call, ok: boolean, outcome: unknown): void {
  pending--;
  const isBlocked = call.id === blockedId;
  if (isBlocked) {
    blockedId = 0;
    // Opened before the answer, so that the caller finds it open for its next call.
    Atomics.store(control, wire.MAILBOX, wire.OPEN);
  }
  try {
    if (ok) succeed(call, outcome, isBlocked);
    else fail(call, outcome);
  } catch (problem) {
    const label = operations.originOf(call.op, call.target)?.label;
    fail(call, notCloneable(`the result of ${label}`, problem));
  }
  if (!isBlocked) return holdThread();
  // A run of calls is one chain of microtasks, which would starve timers and sockets.
  if (uptime() * 1000 - lastTurn < LINGER_MS) linger();
  else setImmediate(lingerAfterTurn);
}

function fail({ id, op, target }: wire.Call, error: unknown): void {
  const origin = operations.originOf(op, target);
  post({
    type: 'reply',
    id,
    ok: false,
    lossy: true,
    outcome: packThrown(explain(origin, error), origin?.label ?? 'the call'),
  });
}

function lingerAfterTurn(): void {
  lastTurn = uptime() * 1000;
  linger();
}

function linger(): void {
  if (!spinner.spin(control, wire.MAILBOX, wire.OPEN))
    Atomics.wait(
      control,
      wire.MAILBOX,
      wire.OPEN,
      LINGER_MS + (requests.size + replies.size) / BYTES_PER_MS,
    );
  if (Atomics.exchange(control, wire.MAILBOX, wire.CLOSED) !== wire.FULL) return holdThread();
  const call = {
    id: control[wire.MAIL_ID]!,
    op: control[wire.MAIL_OP]!,
    target: control[wire.MAIL_TARGET]!,
    blocked: true,
    audited: control[wire.MAIL_AUDITED] !== 0,
  };
  serve(call, requests.read() as unknown[]);
}

port.on('message', (message: wire.ToWorker) => {
  holdThread();
  if (message.type === 'call')
    serve(message.call, [
      ...message.lead,
      ...(unpack(message.args, standIns?.borrow) as unknown[]),
    ]);
  else if (message.type === 'staged') serve(message.call, requests.read() as unknown[]);
  else if (message.type === 'define') {
    if (message.where.by !== 'source') useCompileCache(host);
    operations.define(message.target, message.where);
  } else if (message.type === 'forget') operations.forget(message.handle);
  else if (message.type === 'questions') {
    const exchange = new Exchange(control, message.port, replies, requests);
    standIns = new StandIns(control, exchange, () => blockedId !== 0);
  } else {
    const id = message.gaveUpOn;
    // The caller must hear of that call's end, also if it was taken back or answered in memory.
    if (id !== undefined && (lastId !== id || Atomics.load(control, wire.ANSWERED) === id)) {
      post({ type: 'reply', id, ok: true, outcome: { value: undefined } });
    }
    blockedId = 0;
    Atomics.store(control, wire.BEGUN, (lastId = message.id));
  }
});

// A request that cannot be read has no id to answer to. Dying fails its call, with the cause.
port.on('messageerror', (error) => {
  throw error;
});

process.on('beforeExit', () => {
  holdThread(true);
  if (pending > 0) post({ type: 'idle', lastId });
});

onEnding((report, isLast) => {
  tell({ type: 'exit', report });
  if (isLast) post({ type: 'ended', report: ownLifeline.close(true) });
});
writeOutputDirectly();
Atomics.store(control, wire.ONLINE, 1);
