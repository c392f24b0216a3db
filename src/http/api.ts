/** The `waitwise/http` entry. Browsers get this file as it is. */
export { AdaptiveRateLimiter, type AdaptiveOptions } from './adaptive-rate-limiter.js';
export { limitFetch, type LimitFetchOptions } from './limit-fetch.js';
export { RateLimitedError } from './rate-limited-error.js';
export { readRateLimit, type RateLimitInfo, type ResponseLike } from './read-rate-limit.js';
