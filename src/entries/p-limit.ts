import { enableDebugFromEnv } from '../debug/from-env.js';

export {
  default,
  limitFunction,
  type LimitFunction,
  type Options,
} from '../compat/p-limit-entry.js';

enableDebugFromEnv();
