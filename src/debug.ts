import { enableDebugFromEnv } from './debug/from-env.js';

export { enableDebug } from './debug/daemon.js';
export { toMermaid } from './debug/render-mermaid.js';
export { toText } from './debug/render-text.js';
export { snapshot } from './debug/snapshot.js';
export { recordTrace, type Trace } from './debug/trace.js';
export type { DebugEvent, DebugOptions, Snapshot } from './debug/types.js';
export { watch } from './debug/watch.js';

enableDebugFromEnv();
