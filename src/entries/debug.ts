import { enableDebugFromEnv } from '../debug/from-env.js';

export { enableDebug } from '../debug/daemon.js';
export { asyncStacks } from '../debug/hangs/async-stacks.js';
export { trackAwaits } from '../debug/hangs/reading/await-tracker.js';
export type { AsyncStacks } from '../debug/hangs/types.js';
export { toMermaid } from '../debug/output/render-mermaid.js';
export { toText } from '../debug/output/render-text.js';
export { snapshot } from '../debug/analysis/snapshot.js';
export { recordTrace, type Trace } from '../debug/output/trace.js';
export type { DebugEvent, DebugOptions, Snapshot } from '../debug/types.js';
export { watch } from '../debug/watch.js';

enableDebugFromEnv();
