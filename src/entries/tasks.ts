import { enableDebugFromEnv } from '../debug/from-env.js';

export * from '../tasks/api.js';

enableDebugFromEnv();
