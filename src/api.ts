/** The `waitwise` entry. Browsers get this file as it is; Node gets it through `entries/index.ts`. */
export * from './primitives/api.js';
export * from './queues/api.js';
export * from './tasks/api.js';
export * from './dual/api.js';
