/** Functions and objects that live on this thread's runner, which starts when first needed. */
import { forgetCollected, whenCollected } from '../../../core/collected.js';
import { shared } from '../../../core/copies.js';
import type { Subject } from '../../../core/observer.js';
import { attempt, noop } from '../../../core/promises.js';
import { cancelOn, type CancelScope } from '../../../core/waiting/cancel-scope.js';
import { currentFuture } from '../../base/current-future.js';
import { expireWith } from '../../base/deadlines.js';
import { mapResult } from '../../base/pending.js';
import { subjectFor } from '../../base/subject.js';
import { orUnsupported } from '../../loading/start-thread.js';
import type { Target } from '../../loading/target.js';
import { withCallerStack } from '../wire/error-shape.js';
import { CALL } from '../wire/protocol.js';
import { errorOf } from './failures.js';
import { withLoan, type Loan } from './loan.js';
import { NOT_BEGUN, Runner } from './runner.js';

const state = /* @__PURE__ */ shared('runner', () => ({
  current: undefined as Runner | undefined,
  lastHandle: 0,
}));

function liveRunner(): Runner {
  if (!state.current?.isAlive) state.current = orUnsupported(() => new Runner(), '--allow-worker');
  return state.current;
}

/** The runner, if a blocked thread can expect news from it. */
export function busyRunner(): Runner | undefined {
  return state.current?.awaited.sync ? state.current : undefined;
}

/** Something on the runner that requests can be addressed to. */
export abstract class Remote {
  protected abstract runnerFor(subject: Subject): Runner;
  protected abstract numberOn(runner: Runner): number;

  /** Blocks for the result or, with `overlap`, returns a `Pending`. Its proxies end with it. */
  sync(
    op: number,
    args: unknown[],
    subject: Subject,
    scope: CancelScope | undefined,
    overlap: boolean,
  ): unknown {
    return withLoan((loan) =>
      overlap
        ? this.#overlap(op, args, subject, scope, loan)
        : this.block(op, args, subject, scope, loan),
    );
  }

  /** Blocks for the result. Its proxies last until `loan` is closed. */
  block(
    op: number,
    args: unknown[],
    subject: Subject,
    scope: CancelScope | undefined,
    loan: Loan,
  ): unknown {
    const runner = this.runnerFor(subject);
    const result = runner.call(op, this.numberOn(runner), args, subject, scope, loan);
    return result === NOT_BEGUN ? this.block(op, args, subject, scope, loan) : result;
  }

  /**
   * Starts a call that overlaps with others. A call with proxies blocks instead, so that a batch can use proxies.
   * A future's call refuses them.
   */
  #overlap(
    op: number,
    args: unknown[],
    subject: Subject,
    scope: CancelScope | undefined,
    loan: Loan,
  ): unknown {
    const runner = this.runnerFor(subject);
    const lender = currentFuture() === undefined ? loan : undefined;
    const started = runner.start(op, this.numberOn(runner), args, subject, 'sync', lender);
    if (started === undefined) return this.block(op, args, subject, scope, loan);
    expireWith(started.pending, scope, started.giveUp);
    return mapResult(started.pending, (result) =>
      result === NOT_BEGUN ? this.sync(op, args, subject, scope, true) : result,
    );
  }

  /** When its caller gives up, the call goes on and keeps its limits, as one on this thread would. */
  async async(
    op: number,
    args: unknown[],
    subject: Subject,
    signal: AbortSignal | undefined,
  ): Promise<unknown> {
    const runner = this.runnerFor(subject);
    const { pending, giveUp } = runner.start(op, this.numberOn(runner), args, subject, 'async')!;
    const scope = cancelOn({ signal }, subject, (reason) => {
      // The name also matches the reason of `AbortSignal.timeout`. A batch with `drain` keeps waiting for the
      // call.
      if ((reason as Error | null)?.name === 'TimeoutError' && !scope!.work?.isAwaited) giveUp();
    });
    let result: unknown;
    try {
      result = await pending.toPromise();
    } catch (error) {
      throw withCallerStack(error);
    } finally {
      scope?.unwatch();
    }
    signal?.throwIfAborted();
    return result === NOT_BEGUN ? this.async(op, args, subject, signal) : result;
  }

  /** Makes an object on the runner, with an operation whose first argument is the new handle. */
  create(
    op: number,
    args: unknown[],
    subject: Subject,
    scope: CancelScope | undefined,
    loan: Loan,
  ): { object: RemoteObject; result: unknown } {
    const object = new RemoteObject(this.runnerFor(subject));
    try {
      const result = object.runner.call(
        op,
        this.numberOn(object.runner),
        [object.handle, ...args],
        subject,
        scope,
        loan,
      );
      return result === NOT_BEGUN
        ? this.create(op, args, subject, scope, loan)
        : { object, result };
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
    // The request may have been sent again, to the next runner.
    return object.runner.isAlive
      ? object
      : new RemoteObject(this.runnerFor(subject), object.handle);
  }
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
  constructor(
    readonly runner: Runner,
    readonly handle: number = ++state.lastHandle,
  ) {
    super();
    whenCollected(this, runner.forget.bind(runner, this.handle), this);
  }

  forget(): void {
    if (this.unwatch()) this.runner.forget(this.handle);
  }

  /** For an object that the runner drops by itself. Says whether it was still watched. */
  unwatch(): boolean {
    return forgetCollected(this);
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
    const subject = subjectFor('dual.warmUp');
    const target: Target = {
      by: 'source',
      label: `${subject}`,
      source: '() => {}',
      file: process.execPath,
      fix: '',
    };
    return new RemoteFunction(() => target).async(CALL, [], subject, undefined).then(noop);
  });
}

export async function shutdown(): Promise<void> {
  const runner = state.current;
  state.current = undefined;
  if (runner?.isAlive) await runner.stop('was shut down', true);
}
