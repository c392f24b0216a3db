/**
 * What ends one sync call of an inline function early, whatever the function does next.
 *
 * A refusal, or any other error that only sync mode causes, skips every `catch`. A `catch` would take it for a
 * failure of the work, and return a result that the async mode does not. A timeout or abort may be caught once, so
 * that work can be rolled back. `catch` and `finally` blocks then have a second in all.
 */
import { WaitwiseError } from '../../core/errors.js';
import type { Subject } from '../../core/observer.js';
import { syncScope, type CancelScope } from '../../core/waiting/cancel-scope.js';
import { isOverflow, isSyncOnly } from '../base/sync-only.js';
import type { SyncCaller } from '../calls/sync-entry.js';
import { CLEAN_UP_MS } from '../generators/drive.js';

const TOO_DEEP = 'it recurses deeper than the stack allows.';
const SPARE_FRAMES = 100;

/** The refusals that name their place already, and so pass through outer functions as they are. */
const placed = /* @__PURE__ */ new WeakSet<object>();

function hasStackFor(frames: number): boolean {
  const descend = (left: number): number => left && descend(left - 1) + 1;
  try {
    return descend(frames) === frames;
  } catch {
    return false;
  }
}

export class CallState implements SyncCaller {
  #scope: CancelScope | undefined;
  #cleanUpScope: CancelScope | undefined;
  #cleanUps = 0;
  #failure: { error: unknown } | undefined;
  #wasThrown = false;
  #skipsCatch = false;

  constructor(
    readonly subject: Subject,
    readonly file: string,
  ) {}

  get scope(): CancelScope | undefined {
    if (this.#cleanUps === 0 || !this.#scope?.isOver) return this.#scope;
    this.#failure ??= { error: this.#scope.reason };
    return (this.#cleanUpScope ??= syncScope({ timeout: CLEAN_UP_MS }, this.subject));
  }

  begin(scope: CancelScope | undefined): void {
    this.#scope = scope;
  }

  /** Throws the failure, if there was one, in place of what the function gave or threw. */
  end(): void {
    this.#scope = undefined;
    if (this.#failure !== undefined) throw this.#failure.error;
  }

  enter(isCatch: boolean): void {
    this.#cleanUps++;
    if (!isCatch) return;
    if (this.#skipsCatch) throw this.#failure!.error;
    // What it catches may be an overflow in our own frames, which `failed` has not seen.
    if (!hasStackFor(SPARE_FRAMES)) throw this.refusal(undefined, TOO_DEEP);
  }

  exit(): void {
    this.#cleanUps--;
  }

  beforeCall(): void {
    if (this.#scope !== undefined && this.scope!.isOver) throw this.#interruption();
  }

  /** A result that comes late is still handed over, since it may have to be closed. */
  afterAwait(): void {
    if (this.#scope === undefined || !this.scope!.isOver) return;
    if (this.#failure !== undefined) throw this.#interruption();
    this.#failure = { error: this.#scope.reason };
  }

  /** The error to throw for one that a dual function has given. */
  failed(error: unknown, line: number, isInBothModes = false): unknown {
    if (this.isFinal(error)) return error;
    if (error instanceof WaitwiseError && error.code === 'SYNC_UNSUPPORTED')
      return placed.has(error) ? this.#refuseWith(error) : this.refusal(line, error.message, error);
    if (isOverflow(error)) return this.refusal(line, TOO_DEEP, error);
    if (isSyncOnly(error) && !isInBothModes) return this.#refuseWith(error);
    return this.scope?.isOver ? this.#interruption() : error;
  }

  isFinal(error: unknown): boolean {
    return this.#skipsCatch && error === this.#failure!.error;
  }

  refusal(line: number | undefined, why: string, cause?: unknown): unknown {
    const { subject, file } = this;
    const message = `${subject} cannot go on in sync mode at ${file}${line ? `:${line}` : ''}: ${why}`;
    const details = { name: subject.name, ...(cause !== undefined && { cause }) };
    const error = new WaitwiseError('SYNC_UNSUPPORTED', message, details);
    placed.add(error);
    return this.#refuseWith(error);
  }

  #refuseWith(error: unknown): unknown {
    this.#failure ??= { error };
    this.#skipsCatch = true;
    return this.#failure.error;
  }

  #interruption(): unknown {
    this.#skipsCatch ||= this.#wasThrown;
    this.#wasThrown = true;
    return (this.#failure ??= { error: this.#scope!.reason }).error;
  }
}
