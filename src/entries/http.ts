import { enableDebugFromEnv } from '../debug/from-env.js';

export * from '../http/api.js';

enableDebugFromEnv();
