import { enableDebugFromEnv } from '../debug/from-env.js';

export * from '../primitives/api.js';

enableDebugFromEnv();
