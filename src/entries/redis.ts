import { enableDebugFromEnv } from '../debug/from-env.js';

export type { RedisClient } from '../redis/driver.js';
export type { RedisPermit } from '../redis/semaphore/lease.js';
export type { RedisTicket } from '../redis/rate/settlements.js';
export type { RedisLimiterOptions } from '../redis/settings.js';
export type { RedisSemaphoreOptions } from '../redis/semaphore/redis-semaphore.js';
export { RedisRateLimiter } from '../redis/rate/redis-rate-limiter.js';
export { RedisMutex, RedisSemaphore } from '../redis/semaphore/redis-semaphore.js';

enableDebugFromEnv();
