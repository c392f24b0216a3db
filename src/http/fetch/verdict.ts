/** What an attempt means: by the user's `classify`, or else by the default rules. */
import { checkDuration, wrongType } from '../../core/check.js';
import { judgeResponse } from '../responses/known-errors.js';
import { TELLING_STATUSES } from '../responses/providers.js';
import { NO_NEWS, type Reading } from '../responses/read-rate-limit.js';
import type { Lender } from '../requests/bodies.js';
import type { Classification } from './options.js';

export interface Verdict {
  /** The caller gets an `answer` now. The others may be repeated. */
  readonly kind: 'answer' | 'failure' | 'refusal';
  /** What the server's limiter is to learn. */
  readonly reading: Reading;
  /** `classify` has given it, so the method does not matter. */
  readonly isClassified?: boolean;
  /** The server may have done the work. */
  readonly mayBeDone?: boolean;
}

const PASSING_STATUSES = [502, 503, 504];

/** What came of sending a request: a `response` or an `error`. */
export interface Reply extends Lender {
  readonly error: unknown;
  /** What its headers say. */
  readonly reading: Reading;
}

/** The reading of an attempt that got no response. */
export const SILENCE: Reading = { ...NO_NEWS, status: 500 };

/** Whether the default rules want the beginning of its body. */
export function needsBody({ response, reading }: Reply): boolean {
  return (
    TELLING_STATUSES.includes(reading.status) &&
    judgeResponse(response!, reading).meaning !== 'final'
  );
}

/** `refusals` is how often this request has been refused before. */
export function defaultVerdict(reply: Reply, body: string, refusals: number): Verdict {
  const { response } = reply;
  if (response === undefined) return { kind: 'failure', reading: SILENCE, mayBeDone: true };
  const { meaning, reading } = judgeResponse(response, reply.reading, body, refusals);
  const { status, isThrottled } = reading;
  if (meaning === 'final') return { kind: 'answer', reading };
  if (!isThrottled)
    return {
      kind: PASSING_STATUSES.includes(status) ? 'failure' : 'answer',
      reading,
      mayBeDone: true,
    };
  // After a redirect, an earlier server has accepted the request. And a gateway may answer 503 for a
  // request that it has passed on, unless the body says that it was refused.
  const mayBeDone = response.redirected || (status === 503 && meaning === undefined);
  return { kind: 'refusal', reading, mayBeDone };
}

export function classifiedVerdict(answer: Classification, reading: Reading): Verdict {
  const isClassified = true;
  if (answer === 'final')
    return { kind: 'answer', reading: reading.status < 400 ? reading : NO_NEWS, isClassified };
  // The limiter sees it as a 500, so that a 503 is not mistaken for this server's way to refuse.
  if (answer === 'retry')
    return {
      kind: 'failure',
      reading: { ...reading, status: 500, isThrottled: false },
      isClassified,
    };
  if (answer !== 'throttled' && !(typeof answer === 'object' && 'throttledFor' in answer))
    throw wrongType(
      'what classify returns',
      '"final", "retry", "throttled", { throttledFor } or undefined',
      answer,
    );
  const retryAfter =
    answer === 'throttled'
      ? reading.retryAfter
      : checkDuration('the throttledFor that classify returns', answer.throttledFor);
  return { kind: 'refusal', reading: { ...reading, isThrottled: true, retryAfter }, isClassified };
}
