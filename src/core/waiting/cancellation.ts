/** The one cancellation path: how a `signal` or a `timeout` ends a wait. */
import { checkDuration, checkObject, wrongType } from '../check.js';
import { Timer } from '../clock.js';
import { messageOf, TimeoutError } from '../errors.js';
import { observer, type Subject } from '../observer.js';
import { plain } from '../text.js';

/** What every wait takes. A cancelled wait takes no permit, item or rate slot. */
export interface WaitOptions {
  /** Aborting rejects with `signal.reason`, also when no wait was needed. */
  signal?: AbortSignal | undefined;
  /** Milliseconds until it rejects with `TimeoutError`. */
  timeout?: number | undefined;
  /** The wait may last for ever, as for a shutdown event, so the debug log does not report it. */
  expected?: boolean | undefined;
}

export const WAIT_KEYS: readonly string[] = ['signal', 'timeout', 'expected'];

export interface Cancellable {
  /** `isQuiet` is what was passed to `poll`. */
  cancel(reason: unknown, isQuiet?: boolean): void;
}

export function checkWaitOptions(options: WaitOptions): void {
  checkObject('options', options);
  const { signal, timeout } = options;
  if (timeout !== undefined) checkDuration('timeout', timeout);
  if (signal !== undefined && typeof signal?.addEventListener !== 'function') {
    throw wrongType('signal', 'an AbortSignal', signal);
  }
}

export function throwIfAborted(options: WaitOptions | undefined): void {
  if (options?.signal?.aborted) throw options.signal.reason;
}

/**
 * The first step of every wait: throws for bad options and for a signal that has aborted. With
 * `subject`, the debug log reports any option that is not among the `known`.
 */
export function beginWait(
  options: WaitOptions | undefined,
  subject?: Subject,
  known = WAIT_KEYS,
): void {
  if (options === undefined) return;
  checkWaitOptions(options);
  if (subject !== undefined) observer?.optionsGiven(subject, options, known);
  throwIfAborted(options);
}

/** The error tells how full the subject is, or else a limit of it that has a line. */
export function timedOut(
  subject: Subject,
  ms: number,
  hint = '',
  explain = observer?.explainer(subject),
): TimeoutError {
  const all = [subject, ...(subject.traits.limits ?? [])];
  const cause = all.map(({ traits }) => traits.trouble?.()).find(Boolean);
  const loads = all.map((one) => one.describe()).filter(({ waiting }) => waiting !== undefined);
  const { holding = 0, waiting } = loads.find((load) => load.waiting) ?? loads[0] ?? {};
  const state = waiting === undefined ? undefined : { holding, waiting };
  const reason = cause === undefined ? '' : `: ${plain(messageOf(cause))}`;
  const message = `${subject} timed out after ${ms} ms${reason}${hint}${explain?.(state) ?? ''}`;
  const error = new TimeoutError(
    message,
    cause === undefined ? subject : { name: subject.name, cause },
  );
  return state === undefined ? error : Object.assign(error, { state });
}

/** Everything that waits on one signal, behind one listener. */
class SignalListeners extends Set<Cancellation> {
  handleEvent(): void {
    for (const cancellation of this) cancellation.poll();
  }
}

const listenersBySignal = /* @__PURE__ */ new WeakMap<AbortSignal, SignalListeners>();

/** Cancels its target, at most once, when a signal aborts or a timeout runs out. */
export class Cancellation {
  readonly expected: boolean | undefined;
  readonly #target: Cancellable;
  #signal: AbortSignal | undefined;
  #timer: Timer | undefined;

  /** `elapsed` is how much of the timeout an earlier part of the same wait has used. */
  constructor(
    target: Cancellable,
    { signal, timeout, expected }: WaitOptions,
    subject: Subject,
    elapsed = 0,
  ) {
    this.expected = expected;
    this.#target = target;
    this.#signal = signal;
    if (timeout !== undefined) {
      const explain = observer?.explainer(subject);
      this.#timer = new Timer(timeout - elapsed, () =>
        this.#fire(timedOut(subject, timeout, '', explain)),
      );
    }
    if (signal === undefined) return;
    let listeners = listenersBySignal.get(signal);
    if (listeners === undefined) {
      listenersBySignal.set(signal, (listeners = new SignalListeners()));
      signal.addEventListener('abort', listeners);
    }
    listeners.add(this);
  }

  /**
   * Cancels now if the signal has aborted, and says whether it did. Waits on one signal hear of
   * an abort one by one, so whoever is about to serve one asks first.
   */
  poll(isQuiet?: boolean): boolean {
    if (!this.#signal?.aborted) return false;
    this.#fire(this.#signal.reason, isQuiet);
    return true;
  }

  stop(): void {
    this.#timer?.stop();
    const signal = this.#signal;
    if (signal === undefined) return;
    this.#signal = undefined;
    const listeners = listenersBySignal.get(signal)!;
    listeners.delete(this);
    if (listeners.size) return;
    listenersBySignal.delete(signal);
    signal.removeEventListener('abort', listeners);
  }

  #fire(reason: unknown, isQuiet?: boolean): void {
    this.stop();
    this.#target.cancel(reason, isQuiet);
  }
}

export function cancelOn(
  target: Cancellable,
  options: WaitOptions | undefined,
  subject: Subject,
): Cancellation | undefined {
  const needed = options?.signal !== undefined || options?.timeout !== undefined;
  return needed ? new Cancellation(target, options!, subject) : undefined;
}

/**
 * One signal for the inner waits of an operation, which aborts as the caller's options say.
 * `onCancel` runs just before it does.
 */
export function linkSignal(
  options: WaitOptions | undefined,
  subject: Subject,
  onCancel?: (reason: unknown) => void,
): { signal: AbortSignal; stop(): void } {
  const controller = new AbortController();
  const cancel = (reason: unknown): void => {
    onCancel?.(reason);
    controller.abort(reason);
  };
  if (options?.expected) observer?.expect(controller.signal);
  const cancellation = cancelOn({ cancel }, options, subject);
  return { signal: controller.signal, stop: () => cancellation?.stop() };
}
