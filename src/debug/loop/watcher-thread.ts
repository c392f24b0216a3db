/**
 * The thread that notices a blocked event loop. It pings the main thread, and counts its own naps
 * until the answer, so that a suspended process does not seem blocked.
 *
 * The inspector can run code in the main thread in the middle of whatever runs there. A session
 * within the process opens no port.
 */
import { builtin } from '../../core/node.js';
import {
  BEATS,
  INTERRUPT_CHANNEL,
  INTERRUPTS,
  type Interrupt,
  type WatcherData,
} from './protocol.js';

const { cells, port, stallAfter, lastResort } = builtin('worker_threads').workerData as WatcherData;
const napMs = Math.max(5, Math.min(1000, stallAfter / 5));
const pillow = new Int32Array(new SharedArrayBuffer(4));

function interrupt(message: Interrupt): void {
  const session = new (builtin('inspector').Session)();
  const expression = `process.getBuiltinModule('node:diagnostics_channel').channel('${INTERRUPT_CHANNEL}').publish(${JSON.stringify(message)})`;
  session.connectToMainThread();
  session.post('Runtime.evaluate', { expression, silent: true });
  // The main thread takes all three steps at once. A session that stayed open would delay its exit.
  session.disconnect();
}

function watchOnePing(): void {
  const beats = Atomics.load(cells, BEATS);
  let asked: { interrupts: number } | undefined;
  let hasWritten = false;
  port.postMessage(0);
  for (
    let naps = 1;
    Atomics.wait(pillow, 0, 0, napMs) && Atomics.load(cells, BEATS) === beats;
    naps++
  ) {
    const [ms, interrupts] = [Math.round(naps * napMs), Atomics.load(cells, INTERRUPTS)];
    if (ms < stallAfter) continue;
    if (asked?.interrupts !== interrupts) {
      // Once the main thread has answered, it writes for itself.
      hasWritten ||= asked !== undefined;
      asked = { interrupts };
      interrupt({ ms, beats });
    } else if (lastResort !== undefined && ms >= lastResort.after && !hasWritten) {
      hasWritten = true;
      builtin('fs').writeSync(2, lastResort.line.replace(/"time":\d+/, `"time":${Date.now()}`));
    }
  }
}

for (;;) watchOnePing();
