import { checkDuration, checkNumber, checkPause } from '../../core/check.js';
import type { AnyFunction } from '../../core/functions/wrappers.js';
import { attempt } from '../../core/promises.js';
import {
  NO_ARGUMENTS,
  toLimiterSettings,
  type LimiterOptions,
  type LimitRequest,
} from '../../primitives/limits/limit-engine.js';
import { Limiter } from '../../primitives/limits/limiter.js';
import { rateRequest, type RateOptions } from '../../primitives/rates/fixed-rate-engine.js';
import {
  checkRate,
  toWindows,
  type Rates,
  type RateSpec,
} from '../../primitives/rates/rate-spec.js';
import { judgeResponse } from '../responses/known-errors.js';
import { RateLimitedError } from '../responses/rate-limited-error.js';
import { readResponse, type ResponseLike } from '../responses/read-rate-limit.js';
import { Gate } from './gate.js';
import { ServerRate, type ServerRateSettings } from './server-rate.js';

/** Where an `AdaptiveRateLimiter` starts, and the bounds that it keeps. */
export interface AdaptiveOptions extends LimiterOptions {
  /** The rate until the server has answered, as starts a second or `{ limit, per }`. The default is 10. */
  start?: number | RateSpec | undefined;
  /** A rate that is never exceeded, whatever the server allows. */
  max?: Rates | undefined;
  /** If the server asks for a wait of more milliseconds than this, calls fail at once. The default is five minutes. */
  maxWait?: number | undefined;
}

/** @internal */
export function toServerRateSettings({
  start = 10,
  max,
  maxWait = 300_000,
}: AdaptiveOptions): ServerRateSettings {
  const perSecond = (option: string, value: unknown): number =>
    checkNumber(option, value, 'starts a second, above 0', (n) => n > 0);
  const [first] =
    typeof start === 'object'
      ? checkRate(start)
      : [{ limit: perSecond('start', start), per: 1000 }];
  const isSlow = typeof max === 'number' && !Number.isInteger(perSecond('max', max));
  return {
    start: first!.limit / first!.per,
    max:
      max === undefined || max === Infinity
        ? undefined
        : toWindows(isSlow ? { limit: 1, per: 1000 / max } : max),
    maxWait: checkDuration('maxWait', maxWait),
  };
}

/**
 * A rate limiter that learns its rate from a server's responses. It is a `Limit`, for the `rate` of a
 * queue, `map` or `dual`. Show it every response with `observe`.
 */
export class AdaptiveRateLimiter extends Limiter<RateOptions> {
  readonly #engine: Gate;

  constructor(options: AdaptiveOptions = {}) {
    const engine = new Gate(
      toLimiterSettings(options, ['start', 'max', 'maxWait']),
      new ServerRate(toServerRateSettings(options)),
    );
    super(engine);
    this.#engine = engine;
  }

  /** How many callers wait. */
  get waiting(): number {
    return this.#engine.waiters.size;
  }

  /** Waits until one call may start. Make that call at once, and show its response to `observe`. */
  acquire(options?: RateOptions): Promise<void> {
    const engine = this.#engine;
    return attempt(() => {
      const request = this.toRequest(() => engine.policy.detach(), options);
      return engine.call(request, undefined, NO_ARGUMENTS) as Promise<void>;
    });
  }

  /** Starts nothing for `ms`, as when a response's body asks for a wait. It never shortens a pause. */
  pauseFor(ms: number): void {
    this.#engine.pauseFor(checkPause(ms));
  }

  /** @internal */
  protected override toRequest(
    fn: AnyFunction | undefined,
    options: RateOptions | undefined,
  ): LimitRequest {
    return rateRequest(this.#engine.subject, fn, options);
  }

  /** Learns from a response, and returns it. If it is a refusal, it throws `RateLimitedError`. It may be passed as a callback. */
  readonly observe = <Response extends ResponseLike>(response: Response): Response => {
    const { subject, rate } = this.#engine;
    const told = readResponse(response);
    const { meaning, reading } = judgeResponse(response, told);
    this.#engine.observe({ response, reading });
    if (!told.isThrottled) return response;
    const { status } = told;
    const retryAfter =
      meaning === 'final' ? undefined : (reading.retryAfter ?? rate.statedWait(this.#engine.time));
    const wait = retryAfter === undefined ? '' : `, and asks for a wait of ${retryAfter} ms`;
    throw new RateLimitedError(
      `the server of ${subject} refused a call with status ${status}${wait}`,
      { name: subject.name, retryAfter, response },
    );
  };
}
