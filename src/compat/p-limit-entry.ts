/** The `waitwise/p-limit` entry. Browsers get this file as it is; Node gets it through `../entries/p-limit.ts`. */
export { limitFunction, pLimit as default, type LimitFunction, type Options } from './p-limit.js';
