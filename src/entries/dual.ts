import { enableDebugFromEnv } from '../debug/from-env.js';

export * from '../dual/api.js';

enableDebugFromEnv();
