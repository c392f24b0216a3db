/** The `waitwise/dual` entry, as browsers get it. */
export * from '../primitives/common-api.js';

export { dual } from './dual.js';
export { optionsFromEnv } from './env.js';
export { Executor } from './executor/executor.js';
export type { DualFactory, DualModule } from './factory-types.js';
export type { Mode } from './base/option-types.js';
export type {
  Dual,
  DualClass,
  DualInstance,
  DualIterable,
  DualOptions,
  DualStream,
  Facade,
  Future,
  Step,
} from './types.js';
