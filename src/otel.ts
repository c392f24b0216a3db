import { enableDebugFromEnv } from './debug/from-env.js';

export { instrument, type InstrumentOptions } from './otel/instrument.js';

enableDebugFromEnv();
