/** Functions and objects that live on this thread's runner, which starts when first needed. */
import { cancelOn } from '../../core/cancellation.js';
import { TimeoutError } from '../../core/errors.js';
import { Subject } from '../../core/observer.js';
import { attempt, noop } from '../../core/promises.js';
import { expireWith } from '../alarms.js';
import type { Bounds } from '../bounds.js';
import { withCallerStack } from './error-shape.js';
import { CALL, type Target } from './protocol.js';
import { errorOf, NOT_BEGUN, Runner } from './runner.js';

let current: Runner | undefined;
let lastHandle = 0;
let collector: FinalizationRegistry<() => void> | undefined;

function liveRunner(): Runner {
  return current?.isAlive ? current : (current = new Runner());
}

/** The runner, if a blocked thread can expect news from it. */
export function busyRunner(): Runner | undefined {
  return current?.overlapped ? current : undefined;
}

/** Something on the runner that requests can be addressed to. */
export abstract class Remote {
  protected abstract runnerFor(subject: Subject): Runner;
  protected abstract numberOn(runner: Runner): number;

  /** Blocks for the result or, with `overlap`, returns a `Pending`. */
  sync(
    op: number,
    args: unknown[],
    subject: Subject,
    bounds: Bounds | undefined,
    overlap: boolean,
  ): unknown {
    const runner = this.runnerFor(subject);
    const target = this.numberOn(runner);
    if (overlap) return startOverlapped(runner, op, target, args, subject, bounds);
    const result = runner.call(op, target, args, subject, bounds);
    return result === NOT_BEGUN ? this.sync(op, args, subject, bounds, overlap) : result;
  }

  async async(
    op: number,
    args: unknown[],
    subject: Subject,
    signal: AbortSignal | undefined,
  ): Promise<unknown> {
    const runner = this.runnerFor(subject);
    const pending = runner.start(op, this.numberOn(runner), args, subject, false);
    // After an abort the call goes on, and keeps its limits, as one on this thread would. After a
    // timeout nobody waits for it, since it may never end.
    const cancel = (reason: unknown): void => {
      if (!(reason instanceof TimeoutError)) return;
      pending.settle(false, reason);
      runner.checkPulse();
    };
    const cancellation = cancelOn({ cancel }, { signal }, subject);
    try {
      return await pending.toPromise();
    } catch (error) {
      throw error === signal?.reason ? error : withCallerStack(error);
    } finally {
      cancellation?.stop();
    }
  }

  /** Makes an object on the runner, with an operation whose first argument is the new handle. */
  create(
    op: number,
    args: unknown[],
    subject: Subject,
    bounds: Bounds | undefined,
  ): { object: RemoteObject; result: unknown } {
    const object = new RemoteObject(this.runnerFor(subject));
    try {
      const result = object.runner.call(
        op,
        this.numberOn(object.runner),
        [object.handle, ...args],
        subject,
        bounds,
      );
      return result === NOT_BEGUN ? this.create(op, args, subject, bounds) : { object, result };
    } catch (error) {
      object.forget();
      throw error;
    }
  }

  async createAsync(
    op: number,
    args: unknown[],
    subject: Subject,
    signal: AbortSignal | undefined,
  ): Promise<RemoteObject> {
    const object = new RemoteObject(this.runnerFor(subject));
    await this.async(op, [object.handle, ...args], subject, signal);
    return object;
  }
}

function startOverlapped(
  runner: Runner,
  op: number,
  target: number,
  args: unknown[],
  subject: Subject,
  bounds: Bounds | undefined,
): unknown {
  const pending = runner.start(op, target, args, subject, true);
  expireWith(pending, bounds, () => runner.checkPulse());
  return pending;
}

export class RemoteFunction extends Remote {
  readonly #locate: () => Target;
  #runner: Runner | undefined;
  #number = 0;

  constructor(locate: () => Target) {
    super();
    this.#locate = locate;
  }

  protected override runnerFor(): Runner {
    return liveRunner();
  }

  protected override numberOn(runner: Runner): number {
    if (runner !== this.#runner) this.#number = runner.numberOf(this.#locate());
    this.#runner = runner;
    return this.#number;
  }
}

/** An instance or iterator. It belongs to one runner, and is freed there when collected here. */
export class RemoteObject extends Remote {
  readonly handle: number = ++lastHandle;

  constructor(readonly runner: Runner) {
    super();
    collector ??= new FinalizationRegistry((forget) => forget());
    collector.register(this, runner.forget.bind(runner, this.handle), this);
  }

  forget(): void {
    if (this.unwatch()) this.runner.forget(this.handle);
  }

  /** For an object that the runner drops by itself. Says whether it was still watched. */
  unwatch(): boolean {
    return collector!.unregister(this);
  }

  protected override runnerFor(subject: Subject): Runner {
    if (this.runner.isAlive) return this.runner;
    const death = this.runner.death!;
    throw errorOf(
      { ...death, reason: `that held its state ${death.reason}` },
      subject,
      'RUNNER_REPLACED',
    );
  }

  protected override numberOn(): number {
    return this.handle;
  }
}

export function warmUp(): Promise<void> {
  return attempt(() => {
    const subject = new Subject('dual.warmUp', undefined, () => ({}), { transient: true });
    const target: Target = {
      form: 'source',
      label: `${subject}`,
      source: '() => {}',
      file: process.execPath,
      fix: '',
    };
    return new RemoteFunction(() => target).async(CALL, [], subject, undefined).then(noop);
  });
}

export async function shutdown(): Promise<void> {
  const runner = current;
  current = undefined;
  if (runner?.isAlive) await runner.stop('was shut down', true);
}
