import { enableDebugFromEnv } from '../debug/from-env.js';

export * from '../queues/api.js';

enableDebugFromEnv();
