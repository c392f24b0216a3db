import { enableDebugFromEnv } from '../debug/from-env.js';

export * from '../api.js';

enableDebugFromEnv();
