/**
 * Tells `waitwise inspect` of this thread's primitives. The command's agent calls these methods in the middle of
 * whatever runs here, but never while our own code does.
 */
import { Timer } from '../../core/clock.js';
import type { Subject } from '../../core/observer.js';
import { toJson } from '../analysis/report.js';
import { isAwaitedInVain, isDebugging, snapshotOf, trackerOf } from '../analysis/snapshot.js';
import { enableDebug } from '../daemon.js';
import { recordTrace } from '../output/trace.js';
import { adopt } from '../tracking/adoption.js';
import type { PrimitiveRecord } from '../tracking/records.js';
import { currentTracker } from '../tracking/subscription.js';
import type { DebugEvent } from '../types.js';
import type { PrimitivesReport } from './report.js';

const MOST_EVENTS = 200;
/** If the command dies, debugging ends this long after it should have. */
const GRACE_MS = 5000;

/** Who is first in each line, and the state. It differs once the primitive has moved. */
function positionOf(subject: Subject): unknown[] {
  const { waiting: _waiting, size: _size, ...state } = subject.describe();
  return [
    JSON.stringify(state),
    ...subject.lines.map((line) => line.earlierWaiters()[Symbol.iterator]().next().value?.owner),
  ];
}

export class Inspection {
  #positions = new Map<Subject, unknown[]>();
  #beganAt = 0;
  readonly #ids = new Map<Subject | undefined, number>();
  #events: DebugEvent[] | undefined;
  #recording: ReturnType<typeof recordTrace> | undefined;
  #stopWatching: (() => void) | undefined;
  #isOver = false;

  /**
   * Notes the state of the primitives that the agent has `found`. With `watchMs`, it turns debugging on when the
   * event loop turns.
   */
  begin(watchMs: number, wantsTrace: boolean, found: Subject[]): void {
    this.#positions = new Map(found.map((subject) => [subject, positionOf(subject)]));
    this.#beganAt = currentTracker()?.now() ?? -Infinity;
    if (watchMs > 0) setImmediate(() => this.#isOver || this.#watch(watchMs, wantsTrace));
  }

  report(): PrimitivesReport {
    const tracker = isDebugging() ? currentTracker()! : trackerOf([...this.#positions.keys()]);
    const records = [...tracker.records];
    for (const { subject, id } of records) this.#ids.set(subject, id);
    const stuck = new Set(
      records.filter((primitive) => isAwaitedInVain(primitive) && !this.#hasMoved(primitive)),
    );
    const isListed = (primitive: PrimitiveRecord): boolean =>
      !primitive.isIdle || Boolean(primitive.facts().size);
    return toJson({
      ...snapshotOf(tracker, records.filter(isListed), (primitive) => stuck.has(primitive)),
      stuck: [...stuck].map(({ id }) => id),
      events: this.#events,
      trace: this.#recording?.stop(),
    });
  }

  /** The id that a primitive has in the report. */
  idOf(subject: Subject): number | undefined {
    return this.#ids.get(subject);
  }

  /**
   * Turns off the debugging that `begin` turned on. If the agent has interrupted other code, this waits for the
   * event loop.
   */
  end(isThreadIdle: boolean): void {
    this.#isOver = true;
    if (isThreadIdle) this.#stopWatching?.();
    else if (this.#stopWatching !== undefined) setImmediate(this.#stopWatching);
  }

  #hasMoved({ subject, movedAt }: PrimitiveRecord): boolean {
    const before = subject && this.#positions.get(subject);
    if (isDebugging()) return movedAt > Math.max(this.#beganAt, currentTracker()!.now() - 1000);
    return before !== undefined && positionOf(subject!).some((part, n) => part !== before[n]);
  }

  #watch(ms: number, wantsTrace: boolean): void {
    const events: DebugEvent[] = (this.#events = []);
    const onEvent = (event: DebugEvent): unknown =>
      event.duplicate || events.length >= MOST_EVENTS || events.push(event);
    const stop = enableDebug({
      logger: false,
      stallAfter: Math.min(5000, Math.max(ms / 5, 20)),
      onEvent,
    });
    for (const subject of this.#positions.keys()) adopt(currentTracker()!, subject, true);
    this.#recording = wantsTrace ? recordTrace({ stacks: true }) : undefined;
    this.#stopWatching = (): void => {
      timer.stop();
      this.#recording?.stop();
      stop();
    };
    const timer = new Timer(ms + GRACE_MS, this.#stopWatching, false);
  }
}
