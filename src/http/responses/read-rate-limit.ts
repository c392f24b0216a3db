/** Reads what a response's status and headers say about its server's rate limits. */
import { wrongType } from '../../core/check.js';
import { dateIn, numberIn, secondsToMs } from './header-values.js';
import { readQuotas, type Quota, type ServerLimit } from './quota-headers.js';
import { ResponseHeaders } from './response-headers.js';

/** A `Response`, or what axios, got or `node:http` give. */
export interface ResponseLike {
  /** As in a `Response`, or from axios. */
  readonly status?: number | undefined;
  /** As from `node:http` or got. */
  readonly statusCode?: number | undefined;
  /** A `Headers`, or an object of names and values. */
  readonly headers: object;
}

/** What a response says of its rate limits. Times are milliseconds from now. */
export interface RateLimitInfo {
  /** The server has refused the request for coming too often. */
  isThrottled: boolean;
  /** Milliseconds from now, if the response asks for a wait. */
  retryAfter: number | undefined;
  /** Each limit whose remainder the headers give. */
  limits: ServerLimit[];
}

export interface Reading extends RateLimitInfo {
  status: number;
  limits: Quota[];
  /** A refusal holds for every request to its origin, whatever the key or route. */
  isGlobal?: boolean;
}

/** Tells a limiter that a call was answered, and nothing else. */
export const NO_NEWS: Reading = {
  status: 200,
  isThrottled: false,
  retryAfter: undefined,
  limits: [],
};

/** Every header that is read here has one of these words in its name. Most responses have none. */
const TELLING_NAME = /limit|retry/;
const WAITS_IN_MS = ['retry-after-ms', 'x-ms-retry-after-ms', 'x-amz-retry-after'];
/** A wait makes these a refusal. Without one, they mean "forbidden" and "out of order". */
const REFUSES_WITH_WAIT = [403, 503, 529];

function longest(waits: (number | undefined)[]): number | undefined {
  const stated = waits.filter((wait) => wait !== undefined);
  return stated.length === 0 ? undefined : Math.max(...stated);
}

function retryAfterIn(headers: ResponseHeaders): number | undefined {
  const inMs = longest(WAITS_IN_MS.flatMap((name) => headers.lines(name).map(numberIn)));
  if (inMs !== undefined) return inMs;
  const waitIn = (line: string): number | undefined =>
    secondsToMs(numberIn(line)) ?? headers.until(dateIn(line));
  // Nest adds the name of the limit, as in `Retry-After-long`.
  const named = headers.names?.filter((name) => name.startsWith('retry-after-')) ?? [];
  return (
    longest(headers.lines('retry-after').map(waitIn)) ??
    longest(named.flatMap((name) => headers.lines(name).map(waitIn)))
  );
}

export function isSpent(limits: ServerLimit[]): boolean {
  return limits.some(({ remaining }) => remaining === 0);
}

export function readResponse(response: ResponseLike): Reading {
  const status = response?.status ?? response?.statusCode;
  if (
    typeof status !== 'number' ||
    typeof response.headers !== 'object' ||
    response.headers === null
  )
    throw wrongType(
      'response',
      'a response, with a status and headers. Await it first if it is a promise',
      response,
    );
  const headers = new ResponseHeaders(response.headers);
  const mayTell = headers.names?.some((name) => TELLING_NAME.test(name)) ?? true;
  const retryAfter = mayTell ? retryAfterIn(headers) : undefined;
  const limits = mayTell ? readQuotas(headers) : [];
  const isThrottled =
    status === 429 ||
    (status === 403 && isSpent(limits)) ||
    (REFUSES_WITH_WAIT.includes(status) && retryAfter !== undefined);
  const isGlobal = isThrottled && /^(?!false|0)./i.test(headers.get('x-ratelimit-global') ?? '');
  return { status, isThrottled, retryAfter, limits, isGlobal };
}

/**
 * What a response says about rate limits, in milliseconds from now. It ignores what is malformed and the
 * limits of a cached response, and judges absolute times by the response's `Date`.
 */
export function readRateLimit(response: ResponseLike): RateLimitInfo {
  const { isThrottled, retryAfter, limits } = readResponse(response);
  return {
    isThrottled,
    retryAfter,
    limits: limits.map(({ unit, limit, remaining, resetAfter }) => ({
      unit,
      limit,
      remaining,
      resetAfter,
    })),
  };
}
