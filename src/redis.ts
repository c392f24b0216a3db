import { enableDebugFromEnv } from './debug/from-env.js';

export type { RedisClient } from './redis/driver.js';
export type { RedisPermit } from './redis/lease.js';
export { RedisRateLimiter } from './redis/redis-rate-limiter.js';
export { RedisMutex, RedisSemaphore } from './redis/redis-semaphore.js';

enableDebugFromEnv();
