import { enableDebugFromEnv } from '../debug/from-env.js';

export { instrument } from '../otel/instrument.js';

enableDebugFromEnv();
