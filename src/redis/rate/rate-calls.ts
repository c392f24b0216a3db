/** The calls of one rate limiter to its script. Each also carries what Redis has yet to be told. */
import { now } from '../../core/clock.js';
import { noop } from '../../core/promises.js';
import type { LimitRequest } from '../../primitives/limits/limit-engine.js';
import { Cost } from '../../primitives/rates/cost.js';
import { weightIn } from '../../primitives/rates/rate-engine.js';
import type { Weight, WindowSpec } from '../../primitives/rates/rate-spec.js';
import type { Poller } from '../poller.js';
import { weightArguments, windowArguments } from './arguments.js';
import { RATE_SCRIPT } from './rate-script.js';
import { Settlements, type LoggedStart } from './settlements.js';

export interface Answer {
  /** Milliseconds until it is worth asking again. */
  readonly delay: number;
  /** Set for a grant. */
  readonly start: LoggedStart | undefined;
  /** The time at which Redis has logged the start has not passed yet, so the call may still start. */
  readonly isInTime: boolean;
  /** A refund can shorten the wait. */
  readonly isMetered: boolean;
}

export class RateCalls {
  specs: WindowSpec[];
  readonly #poller: Poller;
  readonly #settlements: Settlements;
  #roundTrip = 0;
  #lastRequest = 0;
  /** The id of a grant that started nothing, and that Redis may take back. */
  #unused = '';
  #pausedUntil = -Infinity;
  #isMetered = false;

  constructor(poller: Poller, specs: WindowSpec[]) {
    this.#poller = poller;
    this.#settlements = new Settlements(poller.id);
    this.specs = specs;
  }

  /**
   * The most starts that the rate could allow together. Windows with a unit count only if there are no others,
   * since a start may cost nothing in a unit.
   */
  get mostAtOnce(): number {
    const withoutUnit = this.specs.filter(({ unit }) => unit === undefined);
    const specs = withoutUnit.length > 0 ? withoutUnit : this.specs;
    return Math.min(...specs.map(({ limit, burst = limit }) => burst));
  }

  get hasUnsentPause(): boolean {
    return this.#pausedUntil > now();
  }

  get hasUnsent(): boolean {
    return this.hasUnsentPause || this.#settlements.hasUnsent;
  }

  get hasUnused(): boolean {
    return this.#unused !== '';
  }

  pauseFor(ms: number): void {
    this.#pausedUntil = Math.max(this.#pausedUntil, now() + ms);
  }

  /**
   * Returns a grant that has started nothing. The log can drop it only if no other start has followed, but a meter
   * can always refund it.
   */
  giveBack(start: LoggedStart): void {
    this.#unused = start.id;
    if (this.#isMetered) void this.#settlements.add(start, new Cost().add(start.weight, -1));
  }

  /** Sends at once, since the user's next line may close the client. Neither promise rejects. */
  settle(start: LoggedStart, change: Cost): { sent: Promise<void>; confirmed: Promise<void> } {
    const confirmed = this.#settlements.add(start, change);
    return { confirmed, sent: this.#run('settle', 'none', '', 1, 0, 0).then(noop, noop) };
  }

  giveUp(): void {
    this.#settlements.giveUp();
  }

  /** Without a request, it gives up our place in the common line. */
  async ask(request: LimitRequest | undefined): Promise<Answer> {
    const id = `${this.#poller.id}:${++this.#lastRequest}`;
    const operation = request === undefined ? 'leave' : request.isTry ? 'try' : 'wait';
    const weight = request === undefined ? 1 : weightIn(request);
    const [slack, sentAt, pausedUntil, unused] = [
      this.#slack,
      now(),
      this.#pausedUntil,
      this.#unused,
    ];
    const pause = Math.max(0, pausedUntil - sentAt);
    // If the call fails, it may still have made a grant.
    this.#unused = id;
    const reply = await this.#run(operation, id, unused, weight, slack, pause);
    const [delay, at, isMetered] = reply.map(Number) as [number, number, number];
    const heardAt = now();
    // Capped, so that one outage does not stretch the next window by its whole length.
    this.#roundTrip = Math.min(heardAt - sentAt, slack);
    if (this.#unused === id) this.#unused = '';
    if (this.#pausedUntil === pausedUntil) this.#pausedUntil = -Infinity;
    if (request !== undefined) this.#isMetered = isMetered === 1;
    return {
      delay,
      start: request !== undefined && delay === 0 ? { id, weight, at, heardAt } : undefined,
      isInTime: heardAt - sentAt <= slack,
      isMetered: this.#isMetered,
    };
  }

  /** How far ahead a start is logged. For a bucket, the time in which it fills stands for `per`. */
  get #slack(): number {
    const spans = this.specs.map(({ limit, per, burst = limit }) => (per * burst) / limit);
    const least = Math.min(250, Math.max(5, Math.min(...spans) / 50));
    return Math.ceil(Math.max(least, 3 * this.#roundTrip));
  }

  async #run(
    operation: 'wait' | 'try' | 'leave' | 'settle',
    id: string,
    unused: string,
    weight: Weight,
    slack: number,
    pause: number,
  ): Promise<string[]> {
    const poller = this.#poller;
    const settlements = this.#settlements.take();
    try {
      const reply = await poller.run(RATE_SCRIPT, [
        operation,
        poller.id,
        id,
        unused,
        ...weightArguments(weight),
        slack,
        pause,
        poller.connection.listener.name,
        settlements.map(({ text }) => text).join('\n'),
        ...windowArguments(this.specs),
      ]);
      for (const { done } of settlements) done();
      return reply;
    } catch (error) {
      this.#settlements.putBack(settlements);
      throw error;
    }
  }
}
